// Keeps a link's target open and in view, although typesetting moves it after the jump.
(() => {
  function land() {
    let target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
    if (!target) return;
    if (target.matches(".cell > span")) target = target.parentElement; // a second label
    const ledger = target.closest(".ledger") ?? target.querySelector(".cell_output .ledger");
    if (ledger && !target.matches("section")) ledger.open = true;
    const block = target.matches("tr") ? "center" : "start";
    target.scrollIntoView({ block, behavior: "instant" });
  }

  // A reader who has scrolled, or has come back to the page, is left where they are.
  let settled = performance.getEntriesByType("navigation")[0]?.type !== "navigate";
  for (const name of ["wheel", "touchmove", "keydown", "pointerdown"]) {
    addEventListener(name, () => (settled = true), { once: true, passive: true });
  }
  addEventListener("typeset", () => settled || land()); // from equations.js
  addEventListener("hashchange", land);
})();
