// Its value lists what is wrong with the page that is shown: overflow, a control with no name, or
// text with less contrast than WCAG's level AA asks for.
(() => {
  /** @param {string} colour */
  const luminance = (colour) => {
    const parts = (colour.match(/[\d.]+/g) || []).map((it) => Number(it) / 255);
    const [r, g, b] = parts.map((it) => (it <= 0.04045 ? it / 12.92 : ((it + 0.055) / 1.055) ** 2.4));
    return 0.2126 * r + 0.7152 * g + 0.0722 * b;
  };
  /** @param {Element} element @returns {string} */
  const behind = (element) => {
    const own = getComputedStyle(element).backgroundColor;
    return own === "rgba(0, 0, 0, 0)" && element.parentElement ? behind(element.parentElement) : own;
  };
  /** @param {string} one @param {string} other */
  const contrast = (one, other) => {
    const [low, high] = [luminance(one), luminance(other)].sort((a, b) => a - b);
    return (high + 0.05) / (low + 0.05);
  };

  const faults = document.documentElement.scrollWidth > innerWidth ? ["the page is too wide"] : [];
  for (const element of document.querySelectorAll("body *:not(svg *)")) {
    const box = element.getBoundingClientRect();
    const style = getComputedStyle(element);
    const card = element.parentElement && element.parentElement.closest("section");
    const fault = (/** @type {string} */ what) => faults.push(`${what}: ${element.outerHTML.slice(0, 90)}`);
    const hasText = [...element.childNodes].some((it) => it instanceof Text && it.data.trim());
    if (box.width === 0) continue;
    if (card && box.right > card.getBoundingClientRect().right) fault("sticks out");
    if (hasText && contrast(style.color, behind(element)) < 4.5) fault("too faint");
    if (element.matches("input, select, textarea")) {
      if (!element.closest("label") && !element.matches("[aria-label], label + *")) fault("no label");
      if (!element.matches("[type=checkbox]") && contrast(style.borderColor, behind(element)) < 3) fault("no edge");
    }
  }
  const ids = [...document.querySelectorAll("[id]")].map((it) => it.id);
  return faults.concat(ids.filter((id, index) => ids.indexOf(id) !== index).map((id) => `#${id} twice`));
})();
