// The look that all plots share, and the curves that more than one of them draws.

const INK = "#17517e";
const GREY = "#66717b";
const NARROW = matchMedia("(max-width: 600px)");
const PLOT_CONFIG = {
  responsive: true,
  displayModeBar: false, // the keyboard cannot reach it, so the page has buttons of its own
  showTips: false,
  typesetMath: false,
  doubleClick: "reset",
};
const RAMP = [
  [68, 1, 84],
  [59, 82, 139],
  [33, 145, 140],
  [94, 201, 98],
  [189, 200, 38],
];

function rampColour(rank, count) {
  const place = (rank / Math.max(count - 1, 1)) * (RAMP.length - 1);
  const below = Math.min(Math.floor(place), RAMP.length - 2);
  const mixed = RAMP[below].map((v, i) =>
    Math.round(v + (place - below) * (RAMP[below + 1][i] - v)),
  );
  return `rgb(${mixed.join(",")})`;
}

function plotAxis(title, more = {}) {
  return {
    title: { text: plotText(title), standoff: 8 },
    showline: true,
    mirror: true,
    linecolor: "#9aa5af",
    ticks: "outside",
    ticklen: 4,
    showgrid: false,
    zeroline: false,
    exponentformat: "power",
    hoverformat: ".3~g",
    tickformat: "~g",
    ...more,
  };
}

// Decades are labelled, unless so few are in view that the values between are needed too.
function logTicks([start, end]) {
  const wide = end - start > 1.5;
  return {
    dtick: wide ? 1 : null,
    tickformat: wide ? "" : "~g", // or 20 would be labelled "2"
    minor: { ticks: wide ? "outside" : "", ticklen: 2, dtick: "D1" },
  };
}

function gridAxis(axis, ends = [axis.shown[0], axis.shown.at(-1)], more = {}) {
  const range = ends.map(Math.log10);
  const title = withUnit(axis.symbol, axis.unit);
  return plotAxis(title, {
    type: "log",
    range,
    ...logTicks(range),
    ...more,
  });
}

// The margins are fixed, so that the handles can find the frame from the layout alone.
function draw(plot, traces, { height, ...layout }) {
  plot.style.height = `${height}px`; // plotly.js forgets a layout's height when it resizes
  Plotly.newPlot(
    plot,
    traces,
    {
      font: { family: "system-ui, sans-serif", size: 12, color: "#1c2329" },
      showlegend: false,
      hovermode: "closest",
      hoverlabel: { bgcolor: "white" },
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must scroll
      ...layout,
      margin: {
        l: NARROW.matches ? 56 : 72,
        r: 16,
        t: 34,
        b: 48,
        autoexpand: false,
        ...layout.margin,
      },
    },
    PLOT_CONFIG,
  );
  plot.on("plotly_relayout", () => {
    for (const name of ["xaxis", "yaxis"].filter((each) => plot.layout[each].type === "log")) {
      const ticks = logTicks(plot.layout[name].range);
      if (ticks.minor.ticks !== plot.layout[name].minor?.ticks) {
        const changes = Object.entries(ticks).map(([key, value]) => [`${name}.${key}`, value]);
        Plotly.relayout(plot, Object.fromEntries(changes));
      }
    }
  });
}

function curve(x, y, colour, more = {}) {
  return { x, y, mode: "lines", line: { color: colour, width: 1.6 }, hoverinfo: "x+y", ...more };
}

// The borders of the grid's cells, which lie halfway between its points.
function cellBorders({ shown }) {
  const inner = shown.slice(1).map((value, i) => Math.sqrt(value * shown[i]));
  return [shown[0] ** 2 / inner[0], ...inner, shown.at(-1) ** 2 / inner.at(-1)];
}

function cumulativeCurve(axis, factor) {
  let sum = 0;
  return [cellBorders(axis), [0, ...axis.marginal.map((value) => (sum += factor * value))]];
}

// Per decade, since the amplitude at a grid point depends on how fine the grid is.
function densityCurve(axis, factor) {
  const borders = cellBorders(axis);
  const decades = (i) => Math.log10(borders[i + 1] / borders[i]);
  return [axis.shown, axis.marginal.map((value, i) => (factor * value) / decades(i))];
}
