// Steps through a deck. The address ends in the slide's number, so a reload keeps it.
(() => {
  const slides = [...document.querySelectorAll("main > section")];
  const SMALLEST = 0.6; // of the usual size, for the words of a crowded slide
  let current = 0;

  function fit() {
    const slide = slides[current];
    for (let size = 1; size >= SMALLEST; size -= 0.04) {
      slide.style.fontSize = `${size}em`;
      if (slide.scrollHeight <= slide.clientHeight) break;
    }
  }

  function show(index) {
    current = Math.max(0, Math.min(index, slides.length - 1));
    slides.forEach((slide, i) => slide.classList.toggle("shown", i === current));
    document.getElementById("place").value = `${current + 1} / ${slides.length}`;
    history.replaceState(null, "", `#${current + 1}`);
    fit();
  }

  function moveSlider(steps) {
    const slider = slides[current].querySelector("input");
    slider?.stepUp(steps);
    slider?.dispatchEvent(new Event("input"));
  }

  const back = () => show(current - 1);
  const on = () => show(current + 1);
  const follow = () => show((parseInt(location.hash.slice(1)) || 1) - 1);
  const fullScreen = () =>
    document.fullscreenElement
      ? document.exitFullscreen()
      : document.documentElement.requestFullscreen();

  // A presenter's clicker sends the page keys, so these step even from a slider.
  const ALWAYS = { PageDown: on, PageUp: back, " ": on, f: fullScreen, F: fullScreen };
  // A slider that has the focus keeps these for itself, until Escape.
  const OTHERWISE = {
    ArrowRight: on,
    ArrowLeft: back,
    ArrowUp: () => moveSlider(1),
    ArrowDown: () => moveSlider(-1),
    Home: () => show(0),
    End: () => show(slides.length - 1),
  };

  addEventListener("keydown", (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    if (event.key === " " && event.target.matches("button")) return;
    if (event.key === "Escape") document.activeElement.blur();
    const inSlider = event.target.matches(".shown input");
    const action = ALWAYS[event.key] ?? (inSlider ? null : OTHERWISE[event.key]);
    if (action) {
      event.preventDefault();
      action();
    }
  });
  document.getElementById("back").addEventListener("click", back);
  document.getElementById("on").addEventListener("click", on);
  addEventListener("hashchange", follow);
  addEventListener("resize", fit);
  addEventListener("load", () => MathJax.startup.promise.then(fit));
  follow();
})();
