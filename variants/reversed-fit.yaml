name: reversed-fit
description: Gauss–Newton in the reduced space, with the cross term that it gives for nothing. Recommended for fits.
basis: automatic
hessian: gauss-newton
correction: gauss-newton
update: curvature
penalty: {use: relaxed, norm: 2, memory: 0.8, look_ahead: true}
line_search: {use: projected, refine: false}
scaling: units
recovery: restart
