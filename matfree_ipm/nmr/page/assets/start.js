// Read the runs, and connect the parts of the page.

function decoded(sample) {
  const bytes = Uint8Array.from(atob(sample.values), (c) => c.charCodeAt(0));
  const values = new Float64Array(bytes.buffer);
  const axes = sample.axes.map((axis) => ({
    ...axis,
    marginal: axis.grid.map(() => 0),
    shown: axis.grid.map((value) => value * 10 ** axis.power),
    logs: axis.grid.map(Math.log),
  }));
  eachPoint({ axes, values }, (value, at) => {
    at.forEach((index, i) => {
      axes[i].marginal[index] += value;
    });
  });
  const mass = values.reduce((sum, value) => sum + Math.abs(value), 0) || 1;
  return { ...sample, values, axes, mass };
}

function fitToPaper(isPaper) {
  document.body.classList.toggle("paper", isPaper);
  for (const plot of document.querySelectorAll(".js-plotly-plot")) {
    Plotly.relayout(plot, { autosize: true });
  }
}

function start() {
  const runs = JSON.parse(byId("runs").textContent).map((run) => (run.axes ? decoded(run) : run));
  const samples = runs.filter((run) => run.axes);
  const several = runs.length > 1;
  document.title = `NMR report: ${several ? `${runs.length} samples` : runs[0].name}`;
  byId("chooser").hidden = byId("compare").hidden = !several;
  if (samples.length < runs.length) {
    const count = `${runs.length - samples.length} of ${runs.length}`;
    byId("failures").append(...listItems([`${count} runs failed. The comparison says why.`]));
  }
  sampleView.start(samples);
  if (several) comparison.start(runs);
  readAddress(samples);

  // Not at each step of a drag, since browsers limit how often the address may change.
  for (const type of ["change", "click", "pointerup"]) addEventListener(type, writeAddress);
  addEventListener("hashchange", () => readAddress(samples));
  addEventListener("beforeprint", () => fitToPaper(true));
  addEventListener("afterprint", () => fitToPaper(false));
}

start();
