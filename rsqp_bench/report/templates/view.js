"use strict";
// The page's address holds the view, so that a link to it shows the same thing.
const CHOICES = ["metric", "kind", "problem", "start", "quantity", "against"];
let section = "";

function render(wanted) {
  for (const box of document.querySelectorAll(".solvers input")) box.checked = chosen.has(box.value);
  control("summary-view").replaceChildren(control(`summary-${control("metric").value}`).content.cloneNode(true));
  control("profile-metric").value = control("metric").value;
  profile();
  showCase(wanted);
}

function update(wanted, isNewPlace = false) {
  render(wanted);
  const view = new URLSearchParams(CHOICES.map((id) => [id, control(id).value]));
  data.solvers.forEach(([solver, isDrawn]) => {
    if (chosen.has(solver) !== isDrawn) view.append(isDrawn ? "hide" : "show", solver);
  });
  if (section) view.set("at", section);
  history[isNewPlace ? "pushState" : "replaceState"](null, "", `#${view}`);
}

function goTo(id, wanted) {
  section = id;
  update(wanted, true);
  control(id).scrollIntoView();
}

function restore() {
  const view = new URLSearchParams(location.hash.slice(1));
  for (const id of CHOICES) {
    if ([...control(id).options].some((option) => option.value === view.get(id))) control(id).value = view.get(id);
  }
  for (const [solver, isDrawn] of data.solvers) {
    const isShown = isDrawn ? !view.getAll("hide").includes(solver) : view.getAll("show").includes(solver);
    chosen[isShown ? "add" : "delete"](solver);
  }
  render({ start: view.get("start"), quantity: view.get("quantity") });
  section = view.get("at") ?? "";
  control(section)?.scrollIntoView();
}

document.addEventListener("click", (event) => {
  const row = event.target.closest("tr[data-problem]");
  const link = event.target.closest("nav a");
  if (link) {
    event.preventDefault();
    goTo(link.hash.slice(1));
  } else if (row && getSelection().isCollapsed) {
    control("problem").value = row.dataset.problem;
    goTo("convergence", { start: row.dataset.start });
  }
});
for (const id of CHOICES) control(id).onchange = () => update();
control("profile-metric").onchange = (event) => {
  control("metric").value = event.target.value;
  update();
};
addEventListener("popstate", restore);
restore();
