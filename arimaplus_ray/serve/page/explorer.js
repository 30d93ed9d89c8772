// Shows the view that the address names, again after each change.

import { listOf, showList } from "./list.js";
import { seriesOf } from "./loading.js";
import { showSeries } from "./series.js";
import { ask, pathOf, token } from "./service.js";
import { $, addressWith, element, fill, go, idsIn, nameOf, remembered, view } from "./view.js";

const loadModels = remembered(() => ask(""));
const loadModel = remembered(async (model, version) => {
  const { versions } = await ask(`${pathOf(model)}/versions`);
  return [await ask(pathOf(model, version ?? versions.at(-1)?.version)), versions];
});
let turns = 0;

function showChoices(models, versions, info) {
  const choices = (isOffered) => versions.filter(isOffered).toReversed().map(({ version, created_at, aliases }) =>
    [version, [version, created_at.slice(0, 10), ...aliases].join(" · ")]);
  fill("model", models.map(({ name }) => [name, name]), info.name);
  fill("version", choices(({ thinned }) => !thinned), info.version);
  fill("compare", [["", "nothing"], ...choices(({ version }) => version < info.version)], view().compare ?? "");
  const newest = versions.at(-1)?.version, link = element("a", { href: addressWith({ version: "" }) }, `version ${newest}`);
  $("newer").replaceChildren(...(newest > info.version ? [`This is version ${info.version}. The newest is `, link, "."] : []));
}

function showFailure(place, error) {
  if (error.status !== 401) {
    place.replaceChildren(element("span", { className: "failed" }, error.message), " ", element("button", { onclick: show }, "Try again"));
    if (place === $("page-status")) {
      $("workspace").hidden = true;
      place.append(" ", element("a", { href: "#" }, "Start afresh"));
    }
    return;
  }
  $("workspace").hidden = true;
  $("page-status").textContent = "";
  $("sign-in").hidden = false;
  $("sign-in-reason").textContent = token.get() ? "That token is wrong." : "This server needs its token.";
  $("token").focus();
}

// Loads and shows one part of the page. An answer is dropped if the view has changed meanwhile.
async function part(place, turn, load, present) {
  const slow = setTimeout(() => turn === turns && (place.textContent = "Loading…"), 200);
  try {
    const loaded = await load().finally(() => clearTimeout(slow));
    if (turn !== turns) return;
    place.textContent = "";
    await present(loaded);
  } catch (error) {
    clearTimeout(slow);
    if (turn === turns) showFailure(place, error);
  }
}

function setBusy(isBusy) {
  document.querySelector("main").ariaBusy = String(isBusy);
  $("download").disabled = isBusy;
}

async function showChosen(turn, info) {
  let isShown = false;
  await part($("series-status"), turn, async () => {
    const ids = idsIn(view().series);
    document.title = $("title").textContent = nameOf(ids) || info.name;
    return seriesOf(info, ids);
  }, (series) => (showSeries(series), (isShown = true)));
  if (turn !== turns) return;
  setBusy(false);
  if (!isShown) $("details").hidden = true;
}

// The list comes first, since only it can tell that a series has fallen behind the others.
async function showModel(turn, info) {
  await part($("list-status"), turn, async () => listOf(pathOf(info.name, info.version)), (page) => {
    if (!view().series && page.rows.length) history.replaceState(null, "", addressWith({ series: JSON.stringify(page.rows[0].series) }));
    showList(page, info);
  });
  if (turn === turns && view().series) await showChosen(turn, info);
}

function show() {
  const turn = ++turns;
  setBusy(true);
  return part($("page-status"), turn, async () => {
    if (!window.Plotly) throw new Error("The server lacks the chart library. Install plotly there, or the 'plot' extra.");
    const { models } = await loadModels();
    fill("model", models.map(({ name }) => [name, name]), view().model ?? models[0]?.name);
    $("model").disabled = !models.length;
    if (!models.length) throw new Error("There is no model here yet. Train one, and load this page again.");
    return [models, ...(await loadModel(view().model ?? models[0].name, view().version))];
  }, ([models, info, versions]) => {
    $("workspace").hidden = false;
    history.replaceState(null, "", addressWith({ model: info.name }));
    showChoices(models, versions, info);
    return showModel(turn, info);
  });
}

$("model").onchange = () => (location.hash = new URLSearchParams({ model: $("model").value }));
$("version").onchange = () => go({ version: $("version").value, compare: "" });
$("compare").onchange = () => go({ compare: $("compare").value, from: "", to: "" });
$("sign-in").onsubmit = (event) => {
  event.preventDefault();
  token.set($("token").value);
  $("token").value = "";
  $("sign-in").hidden = true;
  show();
};
addEventListener("hashchange", show);
show();
