// Fetches all that the page shows of one series.

import { QUANTILES } from "./charts.js";
import { historyByPeriod, instant, markFilled, merged } from "./points.js";
import { ask, pathOf } from "./service.js";
import { idsIn, remembered, view } from "./view.js";

export const MOST_HISTORY = 80000;
const HISTORY = 5000; // points, until the reader asks for more
const ANOMALY = 0.999;
const AHEAD = "forecast_timestamp";
const nothing = { rows: [] };

// With `changes`, those covariates get one value at every step.
const loadForecast = remembered(async (path, series, changes) => {
  const usual = await ask(`${path}/overview`, { series });
  const own = Object.entries(changes ?? {}).filter(([name]) => name in (usual.assumed_data?.[0] ?? {}));
  const data = usual.assumed_data?.map((row) => ({ ...row, ...Object.fromEntries(own) }));
  const forecast = (more) => (usual.has_forecast ? ask(`${path}/forecast`, { series, data, quantiles: QUANTILES, ...more }) : nothing);
  const [overview, steps, sums] = await Promise.all([
    own.length ? ask(`${path}/overview`, { series, data }) : usual, forecast(), forecast({ cumulative: true }),
  ]);
  return { overview, steps, sums, data, isChanged: own.length > 0 };
});

const loadHistory = remembered(async (path, series, history, data, { has_components, has_forecast }) => {
  if (!has_components) return [nothing, nothing, nothing];
  return Promise.all([
    has_forecast ? ask(`${path}/explain`, { series, data, history }) : nothing,
    ask(`${path}/anomalies`, { series, anomaly_prob_threshold: ANOMALY, history }),
    ask(`${path}/change-points`, { series }),
  ]);
});

const loadSums = remembered((path, request) => ask(`${path}/forecast`, request));
const loadUnchanged = remembered((path, request) => ask(`${path}/forecast`, request));

const loadEarlier = remembered(async (model, version, series, period, needsData) => {
  if (!version) return nothing;
  try {
    const { has_forecast, assumed_data: data } = needsData ? await ask(`${pathOf(model, version)}/overview`, { series }) : { has_forecast: true };
    const { rows } = has_forecast ? await ask(`${pathOf(model, version)}/forecast`, { series, data, period }) : nothing;
    if (!rows.length) return { rows, notice: `Version ${version} has no forecast of this series.` };
    return { rows, notice: data && `Version ${version}'s forecast rests on assumed covariates, not on those that came true.` };
  } catch (error) {
    if (![404, 422, 503].includes(error.status)) throw error;
    return { rows: [], notice: `Version ${version} cannot be compared: ${error.message}` };
  }
});

// Returns about how many points of history reach back to an earlier forecast.
function pointsBackTo(earlier, steps) {
  if (!earlier.length || steps.length < 2) return 0;
  const [first, second, origin] = [...steps.slice(0, 2), earlier[0]].map((row) => instant(row[AHEAD]));
  return Math.ceil((1.2 * (first - origin)) / (second - first)) + 100;
}

// A column of the user's gains an underscore if one of ours has its name.
const column = (rows, name) => (rows.length && `${name}_` in rows[0] ? `${name}_` : name);

export async function seriesOf(info, series) {
  const { compare, history, changes } = view(), path = pathOf(info.name, info.version);
  const { overview, steps, sums, data, isChanged } = await loadForecast(path, series, idsIn(changes));
  const period = steps.rows.length ? view().period : undefined;
  const [earlier, shown, unchanged] = await Promise.all([
    loadEarlier(info.name, compare, series, period, info.feature_cols.length > 0),
    period ? loadSums(path, { series, data, period, quantiles: QUANTILES }) : steps,
    isChanged ? loadUnchanged(path, { series, data: overview.assumed_data, period }) : nothing,
  ]);
  const wanted = Math.min(Math.max(Number(history) || HISTORY, pointsBackTo(earlier.rows, steps.rows)), MOST_HISTORY);
  const [explained, scored, shifts] = await loadHistory(path, series, wanted, data, overview);
  const [time, value] = [info.timestamp_col, info.data_col].map((name) => column(scored.rows, name));
  const others = [
    [earlier.rows, AHEAD, (row) => ({ earlier: row.forecast_value })],
    [unchanged.rows, AHEAD, (row) => ({ unchanged: row.forecast_value })],
  ];
  const start = scored.rows.length ? instant(scored.rows[0][time]) : Infinity;
  const stepPoints = merged([
    [scored.rows, time, (row) => ({ value: row[value], isAnomaly: row.is_anomaly })],
    [explained.rows, "time_series_timestamp", (row) => ({ explained: row })],
    [shifts.rows.filter((row) => instant(row.end_timestamp) >= start), "end_timestamp", (row) => ({ shift: row.level_change })],
    [steps.rows, AHEAD, (row) => ({ forecast: row })],
    ...(period ? [] : others),
  ]);
  markFilled(stepPoints, overview.filled);
  const local = (rows) => rows.map((row) => ({ ...row, [AHEAD]: row[AHEAD].slice(0, 19) }));
  const { soFar, rows: past } = period ? historyByPeriod(stepPoints, period) : {};
  const points = !period ? stepPoints : merged([
    [past, "time", (row) => row],
    ...[[shown.rows, AHEAD, (row) => ({ forecast: row })], ...others].map(([rows, ...rest]) => [local(rows), ...rest]),
  ]);
  const notices = [earlier.notice, ...(shown.warnings ?? [])];
  return { info, series, overview, period, soFar, points, stepPoints, sums: sums.rows, notices, wanted, isCut: scored.rows.length === wanted };
}
