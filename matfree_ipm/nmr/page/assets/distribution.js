// The traces and layouts of one sample's curve, map and fit.

const FILL = "rgba(23,81,126,0.12)";
const BLUES = [
  [0, "#ffffff"],
  [0.06, "#e3eef8"],
  [0.5, "#5ba3d0"],
  [1, "#08306b"],
];
const SIGNED = [
  [0, "#8c1015"],
  [0.3, "#f9b49a"],
  [0.5, "#ffffff"],
  [0.7, "#a9cfe5"],
  [1, "#08306b"],
];

const amplitudeTitle = (sample) => withUnit("Amplitude per grid point", sample.unit);

// Peaks have their numbers in the table. Weight at an end of the grid has a cross.
function marks(sample, place) {
  const parts = sample.parts.filter((part) => part.mark);
  const points = parts.map((part) =>
    place(part.position.map((value, i) => shifted(value, sample.axes[i].power))),
  );
  const isPeak = (part) => part.mark !== "unlocated";
  return {
    x: points.map(([x]) => x),
    y: points.map(([, y]) => y),
    mode: "markers+text",
    cliponaxis: false,
    text: parts.map((part) => (isPeak(part) ? part.mark : "")),
    textposition: "top center",
    textfont: { shadow: "auto" },
    hoverinfo: "text",
    hovertext: parts.map((part) => plotText(`${part.name}: ${part.share}`)),
    marker: {
      size: 8,
      color: "#1c2329",
      line: { width: 1, color: "white" },
      symbol: parts.map((part) => (isPeak(part) ? "circle" : "x")),
    },
  };
}

function curvePlot(sample) {
  const [axis] = sample.axes;
  const { shown, marginal } = axis;
  const signed = marginal.some((value) => value < 0);
  const [upper, lower] = [1, -1].map((sign) =>
    marginal.map((value, i) => Math.max(value + sign * sample.spread[i], signed ? -Infinity : 0)),
  );
  const [borders, shares] = cumulativeCurve(axis, 100 / sample.mass);
  const height = (x) =>
    marginal[
      Math.max(
        shown.findLastIndex((value) => value <= x),
        0,
      )
    ];
  const band = { line: { width: 0 }, hoverinfo: "skip" };
  const traces = [
    curve(shown, lower, INK, band),
    curve(shown, upper, INK, { ...band, fill: "tonexty", fillcolor: "rgba(23,81,126,0.3)" }),
    curve(shown, marginal, INK, { fill: "tozeroy", fillcolor: FILL }),
    marks(sample, ([x]) => [x, height(x)]),
    curve(borders, shares, GREY, { yaxis: "y2", line: { color: GREY, width: 1.2 } }),
  ];
  // The two scales have their zeros level.
  const top = 1.12 * Math.max(...upper, ...lower.map(Math.abs)) || 1;
  const bottom = Math.min((1.12 * Math.min(...lower)) / top, Math.min(...shares) / 100);
  return [
    traces,
    {
      height: NARROW.matches ? 360 : 540,
      margin: { r: 56 },
      xaxis: gridAxis(axis),
      yaxis: plotAxis(amplitudeTitle(sample), { range: [bottom * top, top], mirror: false }),
      yaxis2: plotAxis("Cumulative share (%)", {
        overlaying: "y",
        side: "right",
        range: [104 * bottom, 104],
        color: GREY,
        mirror: false,
        tickmode: "auto",
      }),
    },
  ];
}

function tickStep(top) {
  const decade = 10 ** Math.floor(Math.log10(top / 3));
  return decade * [5, 2, 1].find((step) => step === 1 || step * decade <= top / 3);
}

// The distribution on a pair of its grids, summed over the others.
function mapPlot(sample, { pair, guides: lines, top: highest }) {
  const [y, x] = pair.map((i) => sample.axes[i]);
  const z = y.grid.map(() => x.grid.map(() => 0));
  eachPoint(sample, (value, at) => {
    z[at[pair[0]]][at[pair[1]]] += value;
  });
  const top = highest || 1;
  const signed = z.flat().some((value) => value < -0.02 * top);
  // In a narrow window the colour bar lies below the map, and leaves it the width.
  const { side, bar, frame } = NARROW.matches
    ? {
        side: "bottom",
        bar: { orientation: "h", x: 0, xanchor: "left", xpad: 0, y: -0.19, yanchor: "top" },
        frame: { height: 440, margin: { r: 4, t: 24, b: 120 } },
      }
    : {
        side: "right",
        bar: { y: 0, yanchor: "bottom" },
        frame: { height: 580, margin: { r: 100, t: 24 } },
      };
  const size = (signed ? 0.1 : 0.05) * top;
  const end = top - size / 2;
  const map = {
    type: "contour",
    x: x.shown,
    y: y.shown,
    z,
    hoverinfo: "x+y+z",
    zhoverformat: ".3~g",
    colorscale: signed ? SIGNED : BLUES,
    autocontour: false,
    line: { width: 0.3, color: "#52606d" },
    contours: { start: signed ? -end : size / 2, end, size },
    showscale: highest > 0,
    colorbar: {
      title: { text: plotText(amplitudeTitle(sample)), side },
      thickness: 10,
      outlinewidth: 0,
      len: 0.87,
      ...bar,
      ypad: 0,
      tickformat: "~g",
      tick0: 0,
      dtick: tickStep(top),
    },
  };
  const guides = lines.map((guide) => {
    const place = guide.label.length > 4 ? 0.75 : 0.88; // a long label needs room to its right
    const along = ([start, stop]) => [start, start * (stop / start) ** place, stop];
    return curve(along(guide.x), along(guide.y), GREY, {
      mode: "lines+text",
      text: ["", guide.label, ""],
      textposition: "bottom right",
      hoverinfo: "skip",
      textfont: { color: GREY, size: 11 },
      line: { color: GREY, width: 0.8, dash: "5px,4px" },
    });
  });
  const traces = [
    map,
    ...guides,
    marks(sample, (position) => [position[pair[1]], position[pair[0]]]),
    curve(x.shown, x.marginal, INK, { yaxis: "y2", fill: "tozeroy", fillcolor: FILL }),
    curve(y.marginal, y.shown, INK, { xaxis: "x2", fill: "tozerox", fillcolor: FILL }),
  ];
  const margin = { domain: [0.885, 1], visible: false, fixedrange: true };
  const main = { domain: [0, 0.87] };
  return [
    traces,
    {
      ...frame,
      xaxis2: margin,
      yaxis2: { ...margin },
      xaxis: gridAxis(x, undefined, main),
      yaxis: gridAxis(y, undefined, main),
    },
  ];
}

function fitPlot({ fit, axes }) {
  const traces = fit.rows.flatMap((train, rank) => {
    const colour = train.step ? rampColour(rank, fit.rows.length) : "#2b7bba";
    const points = { mode: "markers", marker: { color: colour, size: 4 }, legendgroup: `${rank}` };
    const hidden = { showlegend: false, legendgroup: `${rank}` };
    return [
      curve(train.axis, train.signal, colour, { ...points, name: train.step }),
      curve(train.axis, train.fitted, colour, { ...hidden, line: { color: "black", width: 0.8 } }),
      curve(train.axis, train.residuals, colour, { ...points, ...hidden, yaxis: "y2" }),
    ];
  });
  const ends = fit.rows.flatMap(({ axis }) => axis);
  const decades = [Math.min(...ends), Math.max(...ends)].map(Math.log10);
  // Steps of several axes have long labels, which fit only above the plot.
  const above = fit.step_label && (NARROW.matches || axes.length > 2);
  const place = above ? { orientation: "h", y: 1.02, yanchor: "bottom" } : {};
  const scale = fit.logarithmic ? { type: "log", ...logTicks(decades) } : {};
  return [
    traces,
    {
      height: above ? 440 : 380,
      margin: { l: 76, r: fit.step_label && !above ? 96 : 8, t: above ? 84 : 24 },
      showlegend: Boolean(fit.step_label),
      legend: {
        title: { text: fit.step_label, side: "top" },
        tracegroupgap: 0,
        font: { size: 11 },
        ...place,
      },
      xaxis: plotAxis(fit.axis_label, { anchor: "y2", mirror: "all", ...scale }),
      yaxis: plotAxis(fit.signal_label, { domain: [0.33, 1] }),
      yaxis2: plotAxis("Residual / σ", { domain: [0, 0.28], zeroline: true, zerolinecolor: GREY }),
    },
  ];
}
