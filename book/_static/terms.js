// Shows a term's definition beside it. GLOSSARY is written by tools/terms.py.
addEventListener("DOMContentLoaded", () => {
  const MARGIN = 8; // pixels
  const LINGER = 250; // milliseconds, in which the mouse can cross to the definition
  const card = document.createElement("div");
  if (!card.showPopover) return; // An old browser follows the link.
  Object.assign(card, { id: "definition", popover: "manual", role: "note" });
  let term = null;
  let pinned = false;
  let timer;

  function place() {
    const words = term.getClientRects()[0];
    const { offsetWidth: width, offsetHeight: height } = card;
    const right = document.documentElement.clientWidth - width - MARGIN;
    const below = term.getBoundingClientRect().bottom + 4;
    const above = words.top - height - 4;
    const top = below + height > innerHeight && above > 0 ? above : below;
    card.style.left = `${scrollX + Math.max(MARGIN, Math.min(words.left, right))}px`;
    card.style.top = `${scrollY + top}px`;
  }

  function hide() {
    clearTimeout(timer);
    const last = term;
    [term, pinned] = [null, false];
    last?.setAttribute("aria-expanded", "false");
    if (last) card.remove();
  }

  function show(link) {
    clearTimeout(timer);
    if (link === term) return;
    hide();
    term = link;
    const { definition } = GLOSSARY[decodeURIComponent(link.hash.slice(1))];
    card.innerHTML = `${definition}<p><a href="${link.hash}">In the glossary</a></p>`;
    for (const a of card.querySelectorAll("a")) {
      a.href = new URL(a.getAttribute("href"), link.href);
    }
    link.after(card); // so that Tab goes on to its links
    link.setAttribute("aria-expanded", "true");
    card.showPopover();
    if (card.querySelector(".math")) MathJax.typeset?.([card]);
    place();
  }

  function leave() {
    clearTimeout(timer);
    if (!pinned) timer = setTimeout(hide, LINGER);
  }

  const byMouse = (action) => (event) => event.pointerType === "mouse" && action();
  for (const link of document.querySelectorAll('article a[href*="glossary.html#term-"]')) {
    link.setAttribute("aria-expanded", "false");
    link.addEventListener("pointerenter", byMouse(() => show(link)));
    link.addEventListener("pointerleave", byMouse(leave));
    // A tap, a click or Enter pins it open, and a second one closes it.
    link.addEventListener("click", (event) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      if (link === term && pinned) return hide();
      show(link);
      pinned = true;
    });
  }
  card.addEventListener("pointerenter", () => clearTimeout(timer));
  card.addEventListener("pointerleave", byMouse(leave));
  for (const name of ["pointerdown", "focusin"]) {
    addEventListener(name, ({ target }) => {
      if (target instanceof Node && !card.contains(target) && !term?.contains(target)) hide();
    });
  }
  addEventListener("keydown", ({ key }) => {
    if (key !== "Escape") return;
    if (card.contains(document.activeElement)) term.focus();
    hide();
  });
  addEventListener("resize", () => term && place());
});
