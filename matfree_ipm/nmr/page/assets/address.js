// The view in the address, so that Back, a reload and a link all return to it.
// For example: #sample=core.csv&T2.high=0.033, with limits in SI units.

const ENDS = ["low", "high"];

function writeAddress() {
  const view = new URLSearchParams({ sample: sampleView.sample.name });
  for (const [quantity, range] of region.ranges) {
    range.forEach((limit, end) => {
      if (limit !== OPEN[end]) view.set(`${quantity}.${ENDS[end]}`, limit);
    });
  }
  if (!byId("pair").hidden) view.set("map", byId("pair").value);
  if (!byId("compare").hidden) comparison.describe(view);
  history.replaceState(null, "", `#${view}`);
}

// The first region that was given. A sample with more axes decides first, so that the cut-off of
// a T1 curve does not limit a map that was given none.
function givenRegion(samples) {
  const ranges = new Map();
  for (const { axes, parts } of samples.toSorted((a, b) => b.axes.length - a.axes.length)) {
    const part = parts.find(({ limits }) => limits);
    for (const [i, range] of (part ? givenRanges(part) : []).entries()) {
      if (!ranges.has(axes[i].quantity)) ranges.set(axes[i].quantity, range);
    }
  }
  return ranges;
}

function addressedRegion(samples, view) {
  const ranges = samples
    .flatMap(({ axes }) => axes)
    .map(({ quantity }) => [
      quantity,
      ENDS.map((name, end) => Number(view.get(`${quantity}.${name}`) || OPEN[end])),
    ]);
  return new Map(ranges.filter(([, [low, high]]) => low >= 0 && low < high));
}

function readAddress(samples) {
  const view = new URLSearchParams(location.hash.slice(1));
  region.ranges = view.size ? addressedRegion(samples, view) : givenRegion(samples);
  if (!byId("compare").hidden) comparison.restore(view);
  const sample = samples.find(({ name }) => name === view.get("sample")) ?? samples[0];
  sampleView.show(sample, view.get("map"));
}
