// The part of the page that shows one sample.

const sampleView = {
  sample: null,
  listeners: [],

  start(samples) {
    const step = (by) =>
      this.show(samples.at((byId("sample").selectedIndex + by) % samples.length));
    this.samples = samples;
    byId("sample").append(...samples.map(({ name }) => element("option", {}, name)));
    byId("sample").addEventListener("change", () => step(0));
    byId("previous").addEventListener("click", () => step(-1));
    byId("next").addEventListener("click", () => step(1));
    byId("pair").addEventListener("change", () => this.draw());
    NARROW.addEventListener("change", () => this.show(this.sample));
    region.listeners.push(() => this.refresh());

    addTools("distribution", {
      "Zoom to region": () => this.handles.zoom(),
      "Zoom out": () => this.draw(),
      ...pictureTools(() => this.picture()),
    });
    addTools(
      "fit",
      pictureTools(() => {
        const { name } = this.sample;
        return { plot: byId("fit"), name: `${name} fit`, caption: name };
      }),
    );
    const save = (table, records) => () =>
      saveCsv(`${this.sample.name} ${table}`, records(this.sample));
    addTools("readout", { Clear: () => region.clear(), CSV: save("region", sideRecords) });
    addTools("parts", { CSV: save("peaks", (sample) => partRecords(sample, sample.parts)) });
    addTools("exponentials", {
      CSV: save("exponentials", (sample) => partRecords(sample, sample.exponentials, "")),
    });
  },

  // `pair` names the map to show, if the sample has it.
  show(sample, pair = byId("pair").value) {
    this.sample = sample;
    byId("sample").selectedIndex = this.samples.indexOf(sample);
    byId("name").textContent = sample.name;
    byId("kind").textContent = sample.kind;
    const status = sample.status === "optimal" ? [] : [`Not optimal: ${sample.status}.`];
    byId("warnings").replaceChildren(...listItems([...status, ...sample.warnings]));
    byId("notes").replaceChildren(...listItems(sample.notes));
    byId("facts").replaceChildren(
      ...sample.facts.flatMap(([name, value]) => [
        element("dt", {}, name),
        element("dd", {}, value),
      ]),
    );
    byId("parts").replaceChildren(...partRows(sample, sample.parts));
    byId("exponentials").replaceChildren(...partRows(sample, sample.exponentials, ""));
    byId("discrete").hidden = sample.exponentials.length === 0;
    byId("pair").replaceChildren(...sample.maps.map((map) => mapOption(sample, map, pair)));
    byId("pair").hidden = sample.maps.length < 2;

    this.fields = sample.axes.map(limitFields);
    byId("limits").replaceChildren(...this.fields.map(({ node }) => node));
    this.draw();
    draw(byId("fit"), ...fitPlot(sample));
    this.listeners.forEach((listener) => listener(sample));
  },

  draw() {
    const { sample } = this;
    const map = sample.maps[byId("pair").selectedIndex];
    const [traces, layout] = map ? mapPlot(sample, map) : curvePlot(sample);
    const axes = map ? map.pair.map((i) => sample.axes[i]).reverse() : sample.axes;
    const label = () => shareText(measure(sample).share);
    this.handles = drawWithHandles(byId("distribution"), traces, layout, axes, label);
    this.refresh();
  },

  refresh() {
    const { sample } = this;
    const rows = sides(sample).map(([name, part]) => {
      const means = sample.axes.map((axis, i) => valueText(part.means[i], axis));
      const row = tableRow([
        name,
        shareText(part.share),
        numberText(part.amplitude, sample.unit),
        ...means,
      ]);
      row.className = name.toLowerCase();
      row.cells[1].title = part.share; // with all its digits
      return row;
    });
    byId("readout").replaceChildren(tableRow(partHeadings(sample), "th"), ...rows);
    this.fields.forEach(({ refresh }) => refresh());
    this.handles.refresh();
  },

  picture() {
    const { sample, handles } = this;
    const name = byId("pair").hidden
      ? sample.name
      : `${sample.name} (${byId("pair").selectedOptions[0].text})`;
    const caption = `${name}: ${handles.label()} in ${region.text(sample.axes)}`;
    return {
      plot: handles.plot,
      name: `${sample.name} distribution`,
      caption,
      shapes: handles.shapes(),
    };
  },
};

function mapOption({ axes }, { pair }, chosen) {
  const shown = pair.map((i) => axes[i]);
  const symbols = (some) => some.map(({ symbol }) => symbol);
  const others = symbols(axes.filter((axis) => !shown.includes(axis))).join(" and ");
  const value = shown.map(({ quantity }) => quantity).join("-");
  const text = `${symbols(shown).join("–")}, summed over ${others}`;
  return element("option", { value, selected: value === chosen }, text);
}

const sides = (sample) => [
  ["Inside", measure(sample)],
  ["Outside", measure(sample, true)],
];

// No heading is empty: a copy of the table would lose it, and shift the others.
const partHeadings = ({ axes }, mean = "Log mean ") => [
  "Part",
  "Share",
  "Amplitude",
  ...axes.map(({ symbol }) => `${mean}${symbol}`),
];

function partRows(sample, parts, mean) {
  const hasRatio = parts.some((part) => part.ratio);
  const rows = parts.map((part) => {
    const name = !part.limits
      ? part.name
      : element(
          "button",
          {
            className: "link",
            title: "Move the region here",
            onclick: () => region.set(sample.axes, givenRanges(part)),
          },
          part.name,
        );
    const means = sample.axes.map((_, i) => part.means[i] ?? "–");
    return tableRow([
      name,
      part.share,
      part.amplitude,
      ...means,
      ...(hasRatio ? [part.ratio ?? "–"] : []),
    ]);
  });
  return [tableRow([...partHeadings(sample, mean), ...(hasRatio ? ["T₁/T₂"] : [])], "th"), ...rows];
}

const sideRecords = (sample) =>
  sides(sample).map(([name, part]) => ({
    sample: sample.name,
    region: region.text(sample.axes),
    part: name,
    unit: sample.unit,
    ...partColumns(sample.axes, part),
  }));

const partRecords = (sample, parts, mean) =>
  parts.map(({ name, numbers, errors }) => ({
    sample: sample.name,
    part: name,
    unit: sample.unit,
    ...(numbers && partColumns(sample.axes, numbers, "", mean)),
    ...(errors && partColumns(sample.axes, errors, " error", mean)),
  }));
