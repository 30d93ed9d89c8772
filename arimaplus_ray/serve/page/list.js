// The list of series: search, order, pages and the way down a hierarchy.

import { ask } from "./service.js";
import { $, addressWith, element, fill, go, idsIn, nameOf, remembered, view } from "./view.js";

const PAGE = 50;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const unzoomed = { from: "", to: "", history: "", at: "" };
let listed; // the page that is shown
let typing; // the timer of letters that are not in the address yet
const loadPage = remembered((path, request) => ask(`${path}/series`, request, true));

export function listOf(path) {
  const { search = "", order = "size", within, along, page } = view();
  return loadPage(path, { search, order, within: idsIn(within), along, offset: PAGE * (Number(page) || 0), limit: PAGE });
}

function item(row, model, shown) {
  const series = JSON.stringify(row.series);
  const link = element("a", { href: addressWith({ series, ...unzoomed }) },
    element("span", {}, nameOf(row.series) || model),
    element("span", { className: "quiet" }, compact.format(row.size).replace("K", "k")),
    ...(row.concern ? [element("small", {}, row.concern)] : []));
  if (series === shown) link.setAttribute("aria-current", "true");
  const href = addressWith({ series, within: series, along: "", search: "", page: "", ...unzoomed });
  const down = element("a", { href, ariaLabel: `Open the parts of ${nameOf(row.series)}` }, `${row.children} ›`);
  return element("li", {}, link, ...(row.children ? [down] : []));
}

// Returns a link to each total above this one, and to itself.
function trail(ids, levels) {
  const named = levels.filter((level) => ids[level] !== null);
  const totals = Array.from({ length: named.length + 1 }, (_, kept) => ({
    ...ids, ...Object.fromEntries(named.slice(kept).map((level) => [level, null])),
  }));
  const links = totals.map((total) => {
    const series = JSON.stringify(total);
    return element("a", { href: addressWith({ series, within: series, along: "", page: "", ...unzoomed }) }, nameOf(total));
  });
  return [element("a", { href: addressWith({ within: "", along: "", page: "" }) }, "Everything"), ...links];
}

// A total of crossed trees can be split by the first id that it lacks of each.
function showWay(ids, hierarchy, isSplit) {
  const trees = Array.isArray(hierarchy[0]) ? hierarchy : [hierarchy];
  const open = ids ? trees.flatMap((tree) => tree.find((level) => ids[level] === null) ?? []) : [];
  $("trail").replaceChildren(...(ids ? trail(ids, trees.flat()) : []));
  fill("along", open.map((level) => [level, level]), view().along ?? open[0]);
  $("split").hidden = open.length < 2 || !isSplit;
}

export function showList(answer, info) {
  const { rows, more } = answer, { series, within, search = "", order = "size", page } = view();
  const first = PAGE * (Number(page) || 0);
  const hadFocus = $("list").contains(document.activeElement) || $("trail").contains(document.activeElement);
  $("list").replaceChildren(...rows.map((row) => item(row, info.name, series)));
  if (answer !== listed) $("list").scrollTop = 0;
  listed = answer;
  showWay(idsIn(within), info.options.hierarchy_cols, !search && order !== "concern");
  if (hadFocus) ($("list").querySelector("[aria-current]") ?? $("list").querySelector("a"))?.focus();
  if (!typing) $("search").value = search;
  $("order").value = order;
  $("list-status").textContent = rows.length ? "" : "No series matches.";
  $("range").textContent = rows.length ? `${first + 1}–${first + rows.length}` : "";
  $("pager").hidden = !first && !more;
  $("previous").disabled = !first;
  $("next").disabled = !more;
}

$("search").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => {
    typing = undefined;
    go({ search: $("search").value, page: "" }, true);
  }, 150);
};
$("order").onchange = () => go({ order: $("order").value, page: "" });
$("along").onchange = () => go({ along: $("along").value, page: "" });
$("previous").onclick = () => go({ page: Number(view().page) - 1 });
$("next").onclick = () => go({ page: (Number(view().page) || 0) + 1 });

// The arrow keys move from the search box through the list.
document.querySelector("nav").onkeydown = (event) => {
  const stops = [$("search"), ...$("list").querySelectorAll("a:first-child")];
  const [at, step] = [stops.indexOf(event.target), { ArrowDown: 1, ArrowUp: -1 }[event.key]];
  if (at < 0 || !step) return;
  event.preventDefault();
  stops[at + step]?.focus();
};
