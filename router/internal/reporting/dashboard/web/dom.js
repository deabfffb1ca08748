// Keeps elements in step with data. What the router or a device says is only ever
// assigned to textContent.

/** @param {string} id */
export const byId = (id) => document.getElementById(id);

/**
 * Leaves equal text alone, or a selection would be lost.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * @param {Element} element
 * @param {Object<string, string>} texts by the data-text of their slots
 */
export function fill(element, texts) {
  for (const slot of element.querySelectorAll("[data-text]")) setText(slot, texts[slot.dataset.text] || "");
}

/**
 * Makes parent hold one copy of the template for each item, in order.
 * @template T
 * @param {HTMLElement} parent
 * @param {string} template
 * @param {T[]} items
 * @param {(item: T) => string} keyOf
 * @param {(element: HTMLElement, item: T) => void} update
 */
export function showList(parent, template, items, keyOf, update) {
  const old = new Map([...parent.children].map((element) => [element.dataset.key, element]));
  const wanted = items.map((item) => {
    const key = keyOf(item);
    const element = old.get(key) ?? parent.appendChild(byId(template).content.firstElementChild.cloneNode(true));
    old.delete(key);
    element.dataset.key = key;
    update(element, item);
    return element;
  });
  for (const element of [...parent.children]) if (!wanted.includes(element)) element.remove();
  if (wanted.every((element, i) => parent.children[i] === element)) return;
  // An element that is moved loses the focus, so the others move around that one.
  const focused = wanted.findIndex((element) => element.contains(document.activeElement));
  wanted[focused]?.before(...wanted.slice(0, focused));
  parent.append(...wanted.slice(focused + 1));
}
