// The samples drawn over each other along one quantity, and a table of their shares.

const PALETTE = [
  "#17517e",
  "#d1495b",
  "#2a9d8f",
  "#8e5ea2",
  "#c9a100",
  "#56a8dc",
  "#5c7a29",
  "#7f7f7f",
];
const SHARE_HEADINGS = [
  "Sample",
  "Share in region",
  "Amplitude in region",
  "Log mean in region",
  "Region",
  "Kind",
  "Total amplitude",
  "Log mean of sample",
  "Status",
];

const comparison = {
  start(runs) {
    this.listed = runs.map((run) => (run.axes ? shareRow(run) : failureRow(run)));
    this.rows = this.listed.filter(({ box }) => box);
    byId("shares").append(tableRow(SHARE_HEADINGS, "th"), ...this.listed.map(({ node }) => node));
    this.axes = new Map(
      this.rows.flatMap(({ sample }) => sample.axes.map((axis) => [axis.quantity, axis])),
    );
    byId("quantity").append(
      ...[...this.axes].map(([value, { symbol }]) => element("option", { value }, symbol)),
    );

    for (const id of ["quantity", "normalise", "cumulative", "shares"]) {
      byId(id).addEventListener("change", () => this.draw());
    }
    byId("filter").addEventListener("input", ({ target }) => {
      for (const { node, sample } of this.listed) {
        node.hidden = !sample.name.toLowerCase().includes(target.value.toLowerCase());
      }
    });
    NARROW.addEventListener("change", () => this.draw());
    region.listeners.push(() => this.refresh());
    sampleView.listeners.push((sample) => {
      this.rows.forEach((row) => row.node.classList.toggle("current", row.sample === sample));
    });

    const filtered = (rows) => rows.filter(({ node }) => !node.hidden);
    const checkAll = (checked) => () => {
      filtered(this.rows).forEach(({ box }) => Object.assign(box, { checked }));
      this.draw();
    };
    addTools("shares", {
      "Show all": checkAll(true),
      "Hide all": checkAll(false),
      CSV: () => saveCsv("comparison", filtered(this.listed).map(shareRecord)),
    });
    addTools("overlay", {
      "Zoom to region": () => this.handles.zoom(),
      "Zoom out": () => this.draw({ keepZoom: false }),
      ...pictureTools(() => ({
        plot: this.handles.plot,
        name: "comparison",
        caption: `Region: ${this.handles.label()}`,
        shapes: this.handles.shapes(),
        showlegend: true,
      })),
    });
  },

  // Adds the state of the controls to the parameters of the address.
  describe(view) {
    view.set("along", this.quantity);
    if (!byId("normalise").checked) view.set("normalise", "no");
    if (byId("cumulative").checked) view.set("cumulative", "yes");
    for (const { box, sample } of this.rows) if (!box.checked) view.append("hide", sample.name);
  },

  restore(view) {
    const wanted = [view.get("along"), this.rows[0].sample.axes.at(-1).quantity];
    byId("quantity").value = wanted.find((quantity) => this.axes.has(quantity));
    byId("normalise").checked = view.get("normalise") !== "no";
    byId("cumulative").checked = view.get("cumulative") === "yes";
    const hidden = view.getAll("hide");
    for (const { box, sample } of this.rows) box.checked = !hidden.includes(sample.name);
    this.draw();
  },

  draw({ keepZoom = true } = {}) {
    const quantity = byId("quantity").value;
    const axisOf = ({ sample }) => sample.axes.find((axis) => axis.quantity === quantity);
    const chosen = this.rows.filter((row) => axisOf(row) && row.box.checked);
    for (const row of this.rows) {
      const rank = chosen.indexOf(row);
      const many = chosen.length > PALETTE.length;
      row.colour = rank < 0 ? "" : many ? rampColour(rank, chosen.length) : PALETTE[rank];
      row.swatch.style.background = row.colour;
      row.box.disabled = !axisOf(row);
    }
    const [normalised, cumulative] = ["normalise", "cumulative"].map((id) => byId(id).checked);
    const traces = chosen.map((row) => {
      const factor = normalised ? 100 / row.sample.mass : 1;
      const [x, y] = (cumulative ? cumulativeCurve : densityCurve)(axisOf(row), factor);
      const { name } = row.sample;
      const labels = { name: pictureText(name), text: plotText(name), hoverinfo: "x+y+text" };
      return curve(x, y, row.colour, labels);
    });
    const units = new Set(chosen.map(({ sample }) => sample.unit));
    const unit = normalised ? "%" : units.size > 1 ? "mixed units" : [...units][0];
    const what = normalised ? "Share" : "Amplitude";
    const title = cumulative ? `Cumulative ${what.toLowerCase()}` : `${what} per decade`;

    const axis = spanningAxis(this.rows.map(axisOf).filter(Boolean));
    const zoom = keepZoom && quantity === this.quantity && this.handles.plot.layout.xaxis.range;
    this.quantity = quantity;
    this.handles = drawWithHandles(
      byId("overlay"),
      traces,
      {
        height: 380,
        xaxis: gridAxis(axis),
        yaxis: plotAxis(withUnit(title, unit), { rangemode: "tozero" }),
      },
      [axis],
      () => region.text([axis]),
    );
    if (zoom) Plotly.relayout(this.handles.plot, { "xaxis.range": zoom });
    this.fields = limitFields(axis);
    byId("compare-limits").replaceChildren(this.fields.node);
    this.refresh();
  },

  refresh() {
    for (const { sample, node } of this.rows) {
      const part = measure(sample);
      const [, share, amplitude, means, limits] = node.cells;
      limits.textContent = region.text(sample.axes);
      share.textContent = shareText(part.share);
      share.title = part.share; // with all its digits
      amplitude.textContent = numberText(part.amplitude, sample.unit);
      means.textContent = sample.axes.map((axis, i) => valueText(part.means[i], axis)).join(", ");
    }
    this.fields.refresh();
    this.handles.refresh();
  },
};

// An axis whose two grid points are the ends of all these grids.
function spanningAxis(axes) {
  const ends = (key) => [
    Math.min(...axes.map((axis) => axis[key][0])),
    Math.max(...axes.map((axis) => axis[key].at(-1))),
  ];
  return { ...axes[0], grid: ends("grid"), shown: ends("shown") };
}

function shareRow(sample) {
  const box = element("input", {
    type: "checkbox",
    autocomplete: "off",
    ariaLabel: `Draw ${sample.name}`,
  });
  const swatch = element("span", { className: "swatch" });
  const name = element("button", { className: "link", title: "Show this sample" }, sample.name);
  name.addEventListener("click", () => {
    sampleView.show(sample);
    byId("name").focus();
  });
  const count = sample.warnings.length;
  const status = element("span", { title: sample.warnings.join("\n") }, sample.status);
  if (count) status.append(`, ${count} warning${count > 1 ? "s" : ""}`);
  status.classList.toggle("flagged", count > 0 || sample.status !== "optimal");
  const [total] = sample.parts;
  const ofSample = [sample.kind, total.amplitude, total.means.join(", "), status];
  const node = tableRow([element("span", {}, box, swatch, name), "", "", "", "", ...ofSample]);
  node.cells[1].className = "share";
  return { sample, node, box, swatch };
}

function failureRow(sample) {
  const blanks = SHARE_HEADINGS.slice(1, -1).map(() => "–");
  const node = tableRow([sample.name, ...blanks, `${sample.status}: ${sample.message}`]);
  node.className = "flagged";
  return { sample, node };
}

function shareRecord({ sample }) {
  const { name, status, message, axes } = sample;
  if (!axes) return { sample: name, status, remarks: message };
  const { fraction, ...whole } = partColumns(axes, sample.parts[0].numbers);
  return {
    sample: name,
    status,
    remarks: [...sample.warnings, ...sample.notes].join(" "),
    kind: sample.kind,
    region: region.text(axes),
    unit: sample.unit,
    ...partColumns(axes, measure(sample), " in region"),
    ...whole,
  };
}
