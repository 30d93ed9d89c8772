// The view lives in the address, after the #. Everything on the page follows from it.

export const $ = (id) => document.getElementById(id);

// Strings among the children become text nodes, so nothing is ever read as HTML.
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const view = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export function addressWith(changes) {
  const entries = Object.entries({ ...view(), ...changes }).filter(([, value]) => value);
  return `#${new URLSearchParams(entries)}`;
}

// A small change, such as a typed letter or a zoom, gets no step of its own in the browser's history.
export function go(changes, isSmall = false) {
  history[isSmall ? "replaceState" : "pushState"](null, "", addressWith(changes));
  dispatchEvent(new Event("hashchange"));
}

export function fill(id, choices, chosen) {
  $(id).replaceChildren(...choices.map(([value, text]) => element("option", { value }, text)));
  $(id).value = chosen;
  $(id).disabled = choices.length < 2;
}

export const tableRow = (cells, tag = "td") => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));

// Spells a number to the place that gives `size` four digits, and at least in whole units.
export function figure(number, size = number, signDisplay = "auto") {
  const decimals = Math.min(Math.max(3 - Math.floor(Math.log10(Math.abs(size) || 1)), 0), 20);
  return number.toLocaleString("en", { maximumFractionDigits: decimals, signDisplay });
}

export function idsIn(text) {
  try {
    return text ? JSON.parse(text) : undefined;
  } catch {
    throw new Error("A part of the address cannot be read.");
  }
}

export function nameOf(ids) {
  const named = Object.entries(ids).filter(([, value]) => value !== null).map((pair) => pair.join(" "));
  const isTotal = Object.values(ids).includes(null);
  return isTotal ? `${named.join(", ") || "All series"} (total)` : named.join(", ");
}

// Returns a function that loads again only when its arguments change, or after a failure.
export function remembered(load) {
  let key, answer;
  return (...given) => {
    if (key !== JSON.stringify(given)) {
      const own = (key = JSON.stringify(given));
      answer = load(...given);
      answer.catch(() => (key = key === own ? undefined : key));
    }
    return answer;
  };
}
