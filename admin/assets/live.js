// Keeps a page up to date and in its place. Every page works without it.

const EVERY = 4000;
const PLACE = "silcbnc-place";
const live = document.getElementById("live");
const stale = document.getElementById("stale");
let isPressed = false;
let isLeaving = false;

/**
 * Whether replacing a part would take something from the reader.
 * @param {Element} part
 */
function isInUse(part) {
  const selection = getSelection();
  const isEdited = (/** @type {HTMLInputElement} */ input) =>
    input.value !== input.defaultValue || input === document.activeElement;
  return (
    part.querySelector("details[open]") !== null ||
    [...part.querySelectorAll("input")].some(isEdited) ||
    (selection !== null && !selection.isCollapsed && selection.containsNode(part, true))
  );
}

/**
 * What tells a link or a button from the others in its part.
 * @param {Element} control
 */
function nameOf(control) {
  const form = control.closest("form");
  return `${form && form.getAttribute("aria-label")} ${control.outerHTML}`;
}

/**
 * @param {Element} part
 * @param {Element} fresh
 */
function replace(part, fresh) {
  const focus = document.activeElement;
  const wanted = focus && part.contains(focus) && nameOf(focus);
  part.replaceChildren(...fresh.childNodes);
  const again = [...part.querySelectorAll("a, button")].find((it) => nameOf(it) === wanted);
  if (again instanceof HTMLElement) again.focus({ preventScroll: true });
}

/**
 * Fails without a login.
 * @param {string} source
 */
async function load(source) {
  const response = await fetch(source, { headers: { Accept: "text/html" }, redirect: "error" });
  if (!response.ok) throw new Error(response.statusText);
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

/** @param {string} source */
async function refresh(source) {
  const page = await load(source);
  if (isPressed || isLeaving) return;
  document.title = page.title;
  for (const part of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (fresh && !isInUse(part)) replace(part, fresh);
  }
}

/** @param {string} source */
async function keepFresh(source) {
  if (!document.hidden && stale) {
    const isFresh = await refresh(source).then(() => true, () => isLeaving);
    stale.toggleAttribute("hidden", isFresh);
  }
  setTimeout(keepFresh, EVERY, source);
}

addEventListener("pointerdown", () => (isPressed = true));
for (const end of ["pointerup", "pointercancel", "contextmenu"]) {
  addEventListener(end, () => (isPressed = false));
}

// A notice stays in view until the reader moves on.
for (const move of ["wheel", "touchmove"]) {
  addEventListener(move, () => document.body.classList.add("scrolled"), { passive: true });
}

// Going back can bring a page out of the browser's memory, though its login has ended.
addEventListener("pageshow", ({ persisted }) => {
  isLeaving = false;
  if (persisted) load(location.href).catch(() => location.reload());
});

// The second half of a double click can land on the next page, on the button that undoes the first.
addEventListener("click", (event) => {
  if (event.detail > 1 && event.target instanceof HTMLButtonElement) event.preventDefault();
});

// The next page's address names the row. This adds how far down the window it was.
addEventListener("submit", ({ target }) => {
  isLeaving = true;
  const row = target instanceof Element && target.closest("tr[id], section[id]");
  if (row) sessionStorage.setItem(PLACE, `#${row.id} ${row.getBoundingClientRect().top}`);
});

addEventListener("load", () => {
  const [hash, top] = (sessionStorage.getItem(PLACE) || "").split(" ");
  const row = hash === location.hash && document.getElementById(hash.slice(1));
  if (row) scrollBy(0, row.getBoundingClientRect().top - Number(top));
  sessionStorage.removeItem(PLACE);
  // A reload is not to tell of the last action again.
  const address = new URL(location.href);
  if (address.searchParams.has("done")) {
    address.searchParams.delete("done");
    history.replaceState(null, "", address);
  }
});

if (live && live.dataset.source) {
  live.hidden = false;
  // Soon at first, since what a button has started takes a moment.
  setTimeout(keepFresh, 700, live.dataset.source);
}
