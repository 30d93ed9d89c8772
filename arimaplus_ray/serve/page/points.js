// One record for each time of a series. The charts, the tables and the download all read these.

const OFFSET = /(Z|[+-]\d\d:\d\d)$/;
const DAY = 86400000;

// In milliseconds: the moment itself, and what the local clock shows then.
export const instant = (time) => Date.parse(OFFSET.test(time) ? time : `${time}Z`);
export const clock = (time) => Date.parse(`${time.replace(OFFSET, "")}Z`);
export const spelled = (millis) => new Date(millis).toISOString().slice(0, 23);

// Each source is some rows, the name of their time, and what a row adds to its point.
export function merged(sources) {
  const byInstant = new Map();
  for (const [rows, name, fields] of sources) {
    for (const row of rows) {
      const when = instant(row[name]);
      byInstant.set(when, Object.assign(byInstant.get(when) ?? { time: row[name], when, x: clock(row[name]) }, fields(row)));
    }
  }
  return withoutRepeats([...byInstant.values()].sort((a, b) => a.when - b.when));
}

// When the clocks go back, the hour that comes twice is squeezed into the room of one.
function withoutRepeats(points) {
  points.forEach((point, at) => {
    const before = points[at - 1];
    if (!before || point.x > before.x) return;
    const start = point.x, shift = point.when - before.when + before.x - start;
    for (let near = at; near < points.length && points[near].x < start + shift; near++) points[near].x += (shift + start - points[near].x) / 2;
    for (let near = at - 1; near >= 0 && points[near].x >= start; near--) points[near].x -= (points[near].x - start) / 2;
  });
  return points;
}

export function markFilled(points, runs) {
  const edges = runs.map((run) => run.map(instant));
  let at = 0;
  for (const point of points) {
    while (at < edges.length && edges[at][1] < point.when) at++;
    point.isFilled = at < edges.length && edges[at][0] <= point.when;
  }
}

function periodStart(millis, period) {
  const date = new Date(millis), day = Math.floor(millis / DAY) * DAY;
  if (period === "DAILY") return day;
  if (period === "WEEKLY") return day - ((date.getUTCDay() + 6) % 7) * DAY;
  return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() - (period === "QUARTERLY" ? date.getUTCMonth() % 3 : 0));
}

// Returns the history's sum over each period but the first, which may not be whole, and what the running one has so far.
export function historyByPeriod(points, period) {
  const running = periodStart(points.find((point) => point.forecast).x, period), sums = new Map();
  for (const { x, value, isFilled } of points.filter((point) => point.value !== undefined)) {
    const start = periodStart(x, period);
    const sum = sums.get(start) ?? { time: spelled(start).slice(0, 19), value: 0, steps: 0, filled: 0 };
    sums.set(start, { ...sum, value: sum.value + value, steps: sum.steps + 1, filled: sum.filled + isFilled });
  }
  const soFar = sums.get(running)?.value;
  sums.delete(running);
  return { soFar, rows: [...sums.values()].slice(1).map((sum) => ({ ...sum, isFilled: 2 * sum.filled > sum.steps })) };
}

// Returns a function that spells a point's time as exactly as these points need.
export function labeller(points, period) {
  const hasHours = points.some((point) => point.x % DAY);
  const day = { weekday: "short", day: "numeric", month: "short", year: "numeric" };
  const parts = ["MONTHLY", "QUARTERLY"].includes(period) ? { month: "long", year: "numeric" } : day;
  const format = new Intl.DateTimeFormat("en-GB", { ...parts, timeZone: "UTC" });
  const lead = { WEEKLY: "Week from ", QUARTERLY: "Quarter from " }[period] ?? "";
  const hour = (time) => ` ${time.slice(11).replace(/^(\d\d:\d\d):00(?!\.)/, "$1").replace(OFFSET, " $1").replace("Z", "UTC")}`;
  return ({ time }) => lead + format.format(clock(time)).replace(",", "") + (hasHours ? hour(time) : "");
}

// Returns a point's components from `explain_forecast`, by column. They come last in its row, from the trend on.
export function partsOf({ explained = {} }) {
  const entries = Object.entries(explained);
  return Object.fromEntries(entries.slice(Math.max(entries.findIndex(([name]) => name === "trend"), 0)));
}

export function csvRows(points, ids, compared) {
  return points.map((point) => {
    const { forecast = {}, isFilled, isAnomaly, earlier } = point;
    const own = {
      time_series_timestamp: point.time,
      time_series_type: point.value === undefined ? "forecast" : isFilled ? "filled in" : "history",
      time_series_data: point.value ?? forecast.forecast_value,
      is_anomaly: isAnomaly,
      ...Object.fromEntries(Object.entries(forecast).filter(([name]) => /^(quantile_0|prediction_interval_)/.test(name))),
      ...(compared ? { [`version_${compared}_forecast`]: earlier } : {}),
      ...partsOf(point),
    };
    const free = (name) => (name in own ? free(`${name}_`) : name);
    return { ...Object.fromEntries(Object.entries(ids).map(([name, id]) => [free(name), id])), ...own };
  });
}
