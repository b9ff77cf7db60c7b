// Fits displayed equations to a narrow column. One that is too wide first gives up the
// room beside it that its number takes, then shrinks a little, and at last scrolls.
(() => {
  const SIZES = [1, 0.95, 0.9, 0.85, 0.8];

  function fit(equation) {
    const frame = equation.querySelector("mjx-container");
    if (!frame?.clientWidth) return; // It is folded away.
    const fitsAt = (size) => {
      frame.querySelector("mjx-math").style.fontSize = `${size}em`;
      return frame.scrollWidth <= frame.clientWidth + 1;
    };
    equation.classList.remove("number-below", "scrolls");
    if (fitsAt(1)) return;
    equation.classList.add("number-below");
    if (!SIZES.some(fitsAt)) equation.classList.add("scrolls");
  }

  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    // An equation is fitted again when its column changes, or its solution is unfolded.
    const widths = new WeakMap();
    const observer = new ResizeObserver((changes) => {
      for (const { target, contentRect } of changes) {
        if (widths.get(target) !== contentRect.width) {
          widths.set(target, contentRect.width);
          requestAnimationFrame(() => fit(target));
        }
      }
    });
    for (const equation of document.querySelectorAll("div.math")) {
      widths.set(equation, equation.getBoundingClientRect().width);
      fit(equation);
      observer.observe(equation);
    }
    dispatchEvent(new Event("typeset"));
  });
})();
