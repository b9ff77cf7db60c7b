// Sphinx ranks the library's names first. A reader wants the chapter that teaches a thing.
// The search starts on the same event of the document, and this listener is the earlier.
document.addEventListener("DOMContentLoaded", () => {
  if (!window.Scorer) return; // which only the search page has
  const words = (text) => ` ${text.toLowerCase().match(/[\p{L}\d]+/gu)?.join(" ")} `;
  const query = words(new URLSearchParams(location.search).get("q") ?? "");

  // The pages where the glossary says that the query is taught, with what that is worth.
  const homes = {};
  for (const { name, home } of Object.values(GLOSSARY)) {
    const worth = words(name) === query ? 300 : words(name).includes(query) ? 120 : 0;
    homes[home] = Math.max(homes[home] ?? 0, worth);
  }

  Scorer.score = ([page, title, anchor, , score]) => {
    if (anchor) return score;
    const isChapter = !/\/(appendix|papers)\//.test(page);
    const inTitle = words(title).includes(query);
    return score + (homes[page] ?? 0) + 120 * inTitle + 3 * isChapter;
  };
});
