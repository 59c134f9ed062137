// Save a plot as a picture, and a table as CSV.

const PICTURE_WIDTH = 900;

// In a picture, plotly.js takes "&word;" for an entity even if it was escaped.
const pictureText = (text) => plotText(text.replaceAll("&", "&\u200b"));

// `describe` gives the plot, its name, the caption, and any layout that only the picture has.
function pictureTools(describe) {
  const save = (format) => () => {
    const { plot, name, caption, ...more } = describe();
    const margin = { ...plot.layout.margin, t: plot.layout.margin.t + 36, autoexpand: true };
    const title = { text: pictureText(caption), font: { size: 14 }, yref: "container", y: 0.97 };
    const size = { width: PICTURE_WIDTH, height: plot.clientHeight + 36 };
    Plotly.downloadImage(
      { data: plot.data, layout: { ...plot.layout, margin, title, ...more }, config: PLOT_CONFIG },
      { format, filename: name, scale: format === "png" ? 2 : 1, ...size },
    );
  };
  return { PNG: save("png"), SVG: save("svg") };
}

// The columns of a part of a sample, in SI units.
function partColumns(axes, { share, amplitude, means }, suffix = "", mean = "log mean ") {
  return {
    [`fraction${suffix}`]: share,
    [`amplitude${suffix}`]: amplitude,
    ...Object.fromEntries(axes.map(({ label }, i) => [`${mean}${label}${suffix}`, means[i]])),
  };
}

// The apostrophe keeps a spreadsheet from running a text as a formula.
function csvField(value) {
  if (typeof value !== "string") return Number.isFinite(value) ? value : "";
  return `"${value.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;
}

// Each record has its columns' names as keys. Excel needs the byte-order mark to read UTF-8.
function saveCsv(name, records) {
  const header = [...new Set(records.flatMap(Object.keys))];
  const rows = [header, ...records.map((record) => header.map((key) => record[key]))];
  const text = rows.map((row) => `${row.map(csvField).join(",")}\r\n`).join("");
  const href = `data:text/csv;charset=utf-8,${encodeURIComponent(`\ufeff${text}`)}`;
  element("a", { href, download: `${name}.csv` }).click();
}
