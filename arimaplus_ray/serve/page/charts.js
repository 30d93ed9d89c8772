// The charts. Plotly reads a little HTML in its texts, so every text of the user's goes through `plain`.

const INK = "#2b2f36", BLUE = "#1f6fc4", RED = "#d1402b", ORANGE = "#d9820b", GREEN = "#1d8a5f", GREY = "#7b8692";
const CONFIG = { responsive: true, displayModeBar: false, showTips: false, doubleClick: false };
const BANDS = [[0.025, 0.975, "95%"], [0.1, 0.9, "80%"], [0.25, 0.75, "50%"]];
const NAMED_HOLIDAYS = 8, LABEL_PIXELS = 100, WORTH_A_MARK = 0.12;
const FIGURE = ",.5~r";

export const QUANTILES = BANDS.flatMap((band) => band.slice(0, 2));

const plain = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const clock = (time) => time.replace(/(Z|[+-]\d\d:\d\d)$/, "");
export const millis = (time) => Date.parse(`${clock(time.length > 10 ? time : `${time}T00:00`).replace(" ", "T")}Z`);
export const spelled = (number) => new Date(number).toISOString().slice(0, 23);

function points(rows, time, value, style) {
  return { x: rows.map((row) => clock(row[time])), y: rows.map((row) => row[value]), yhoverformat: FIGURE, ...style };
}

const line = (name, color, width, dash) => ({ name: plain(name), mode: "lines", line: { color, width, dash } });
const marks = (name, color, symbol, size) => ({ name, mode: "markers", marker: { color, symbol, size, line: { width: 1.5, color } } });

function layout(more = {}) {
  return {
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    margin: { l: 48, r: 8, t: 8, b: 44 },
    hovermode: "x unified",
    showlegend: false,
    yaxis: { gridcolor: "#e9ecef", zeroline: false, fixedrange: true, automargin: true, exponentformat: "B", ticklabelstandoff: 6 },
    xaxis: { showgrid: false, linecolor: "#c4ccd4", ticks: "outside", tickcolor: "#c4ccd4", type: "date" },
    ...more,
  };
}

function bands(rows) {
  return BANDS.flatMap(([low, high, name]) => {
    const edge = { mode: "lines", line: { width: 0, color: BLUE }, legendgroup: "bands", showlegend: false };
    const text = rows.map((row) => [low, high].map((share) => row[`quantile_${share}`]));
    return [
      points(rows, "forecast_timestamp", `quantile_${low}`, { ...edge, hoverinfo: "skip" }),
      points(rows, "forecast_timestamp", `quantile_${high}`, {
        ...edge, fill: "tonexty", fillcolor: "rgba(31, 111, 196, 0.13)", customdata: text,
        name: "50–95%", showlegend: name === "95%",
        hovertemplate: `${name}: %{customdata[0]:${FIGURE}} to %{customdata[1]:${FIGURE}}<extra></extra>`,
      }),
    ];
  });
}

// Returns the peak of each occurrence of each holiday that matters.
function holidayPeaks(rows) {
  const columns = Object.keys(rows[0] ?? {}).filter((name) => name.startsWith("holiday_effect_"));
  const all = columns.flatMap((column) => {
    const peaks = [];
    let last = -Infinity;
    rows.forEach((row, at) => {
      if (!row[column]) return;
      const peak = { ...row, name: column.slice("holiday_effect_".length), effect: row[column] };
      if (at - last > 1) peaks.push(peak);
      else if (Math.abs(peak.effect) > Math.abs(peaks.at(-1).effect)) peaks[peaks.length - 1] = peak;
      last = at;
    });
    return peaks;
  });
  const largest = all.reduce((most, peak) => Math.max(most, Math.abs(peak.effect)), 0);
  return all.filter((peak) => Math.abs(peak.effect) >= WORTH_A_MARK * largest);
}

// Names the largest holidays in view, as far as their labels have room.
function holidayLabels(peaks, [from, to], pixels) {
  const named = [], room = ((to - from) * LABEL_PIXELS) / pixels;
  for (const peak of peaks.toSorted((a, b) => Math.abs(b.effect) - Math.abs(a.effect))) {
    const at = millis(peak.time_series_timestamp);
    const isLower = (other) => Math.abs(other.effect) > 1.3 * Math.abs(peak.effect);
    const isFree = named.every((other) => Math.abs(other.at - at) > (isLower(other) ? room / 3 : room));
    if (at >= from + room / 3 && at <= to - room / 3 && isFree && named.length < NAMED_HOLIDAYS) named.push({ ...peak, at });
  }
  return named.map((peak) => ({
    x: spelled(peak.at), y: peak.time_series_data, text: plain(peak.name), font: { size: 11, color: GREEN },
    showarrow: false, yshift: peak.effect > 0 ? 14 : -14, bgcolor: "rgba(255, 255, 255, 0.8)",
  }));
}

// Plotly would scale the values to all the data, and not to those in view.
function valueRange(traces, [from, to]) {
  let low = Infinity, high = -Infinity;
  for (const trace of traces) {
    trace.x.forEach((time, at) => {
      const value = trace.y[at], when = millis(time);
      if (value != null && when >= from && when <= to) [low, high] = [Math.min(low, value), Math.max(high, value)];
    });
  }
  const margin = 0.08 * (high - low || Math.abs(high) || 1);
  return low <= high ? [low - margin, high + margin] : undefined;
}

function drawOverTime(place, traces, range, more) {
  const look = layout(more);
  look.xaxis.range = range.map(spelled);
  look.yaxis.range = valueRange(traces, range);
  return Plotly.react(place, traces.filter((trace) => trace.x.length), look, CONFIG);
}

export function drawForecast(place, series, range) {
  const { history, forecast, explained, anomalies, steps, earlier } = series;
  const [time, value] = ["time_series_timestamp", "time_series_data"];
  const peaks = holidayPeaks(explained);
  const byTime = new Map(history.map((row) => [row[time], row]));
  const shifts = steps.filter((step) => byTime.has(step.end_timestamp)).map((step) => ({ ...byTime.get(step.end_timestamp), ...step }));
  const described = (rows, text, number) => ({
    text: rows.map(text), customdata: rows.map((row) => row[number]),
    hovertemplate: `%{text}: %{customdata:+${FIGURE}}<extra></extra>`,
  });
  const few = (rows) => (rows.length < 3 ? { mode: "lines+markers" } : {});
  const traces = [
    ...bands(forecast),
    points(history, time, value, { ...line("History", INK, 1.2), legendrank: 1 }),
    points(forecast, "forecast_timestamp", "forecast_value", { ...line("Forecast", BLUE, 1.8), ...few(forecast), legendrank: 2 }),
    points(earlier.rows, "forecast_timestamp", "forecast_value", { ...line(earlier.name, ORANGE, 1.8, "dot"), ...few(earlier.rows) }),
    points(anomalies, time, value, marks("Anomaly", RED, "circle-open", 10)),
    points(peaks, time, value, { ...marks("Holiday", GREEN, "diamond", 5), ...described(peaks, (peak) => plain(peak.name), "effect") }),
    points(shifts, time, value, { ...marks("Step", GREY, "square", 6), ...described(shifts, () => "Step", "level_change") }),
  ];
  const shapes = shifts.map((step) => ({
    type: "line", yref: "paper", y0: 0, y1: 1, x0: clock(step[time]), x1: clock(step[time]), line: { color: GREY, width: 1, dash: "dash" },
  }));
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" };
  return drawOverTime(place, traces, range, { showlegend: true, legend, shapes, annotations: holidayLabels(peaks, range, place.clientWidth) });
}

export function drawComponent(place, explained, column, range) {
  const part = (kind, color) => {
    const rows = explained.filter((row) => row.time_series_type === kind);
    return points(rows, "time_series_timestamp", column, line(kind, color, 1.2));
  };
  return drawOverTime(place, [part("history", INK), part("forecast", BLUE)], range, { dragmode: false });
}

export function drawCycle(place, rows, ticks) {
  const look = layout({ dragmode: false, hovermode: "closest" });
  Object.assign(look.xaxis, { type: "linear", zeroline: false, rangemode: "tozero", tickvals: ticks.map(([at]) => at), ticktext: ticks.map(([, name]) => name) });
  const trace = {
    x: rows.map((row) => row.place), y: rows.map((row) => row.value), text: rows.map((row) => row.label),
    ...line("", BLUE, 1.6), mode: rows.length < 32 ? "lines+markers" : "lines",
    hovertemplate: `%{text}: %{y:+${FIGURE}}<extra></extra>`,
  };
  return Plotly.react(place, [trace], look, CONFIG);
}
