"use strict";
// Each choice draws the whole page again and is a step in the browser's history.
function render() {
  showSummary();
  profile();
  runTables.forEach((drawTable) => drawTable());
  showCase();
  for (const box of document.querySelectorAll(".solvers input")) box.checked = chosen.has(box.value);
  for (const select of document.querySelectorAll("[data-choice]")) select.value = state[select.dataset.choice];
}

// The tables above a control change their height, so the page is moved to keep it under the pointer.
function update(source) {
  keepPlace();
  const before = source.getBoundingClientRect().top;
  render();
  scrollBy(0, source.getBoundingClientRect().top - before);
  history.pushState(null, "", address(source.closest("section").querySelector("h2").id));
}

// Back returns to where the reader was.
const keepPlace = () => history.replaceState({ top: scrollY }, "");

function goTo(section) {
  keepPlace();
  render();
  history.pushState(null, "", address(section));
  control(section).scrollIntoView();
}

function restore() {
  const section = readAddress();
  render();
  if (history.state) scrollTo(0, history.state.top);
  else if (section) control(section)?.scrollIntoView();
}

function openCase(row) {
  Object.assign(state, { problem: row.dataset.problem, start: row.dataset.start });
  goTo("convergence");
  control("problem").focus({ preventScroll: true });
}

document.addEventListener("click", (event) => {
  const row = event.target.closest("tr[data-problem]");
  const link = event.target.closest("nav a");
  if (link) {
    event.preventDefault();
    goTo(link.hash.slice(1));
  } else if (row && getSelection().isCollapsed) {
    openCase(row);
  }
});
document.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.target.matches("tr[data-problem]")) {
    event.preventDefault();
    openCase(event.target);
  }
});
for (const select of document.querySelectorAll("[data-choice]")) {
  select.onchange = () => {
    state[select.dataset.choice] = select.value;
    update(select);
  };
}
for (const note of document.querySelectorAll(".everyone")) note.textContent = boxesGovernAll ? "" : "of all solvers, ticked or not";
history.scrollRestoration = "manual";
addEventListener("popstate", restore);

// So does a reload, with the same tables unfolded. A browser may forbid storage, and then the page opens at its section.
function leftPlace() {
  try {
    const place = JSON.parse(sessionStorage.getItem("place"));
    const isReturn = performance.getEntriesByType("navigation")[0]?.type !== "navigate";
    addEventListener("pagehide", () => {
      sessionStorage.setItem("place", JSON.stringify({ address: location.href, top: scrollY, open: [...OPEN] }));
    });
    return isReturn && place?.address === location.href ? place : null;
  } catch {
    return null;
  }
}

const left = leftPlace();
if (left) {
  OPEN.clear();
  for (const name of left.open) OPEN.add(name);
}
document.querySelectorAll("details").forEach((details, place) => remembered(details, `fold ${place}`));
restore();
if (left) scrollTo(0, left.top);
