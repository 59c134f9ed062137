// The region: one range for each quantity, shared by all samples, and what lies inside it.

const OPEN = [0, Infinity];

const region = {
  ranges: new Map(), // [low, high] in SI units
  listeners: [],
  of(axis) {
    return this.ranges.get(axis.quantity) ?? OPEN;
  },
  set(axes, ranges) {
    axes.forEach((axis, i) => this.ranges.set(axis.quantity, ranges[i]));
    this.listeners.forEach((listener) => listener());
  },
  clear() {
    this.ranges.clear();
    this.set([], []);
  },
  text(axes) {
    const texts = axes.map((axis) => rangeText(axis, this.of(axis)).trim());
    return texts.filter(Boolean).join(", ") || "the whole grid";
  },
};

const givenRanges = (part) => part.limits.map(([low, high]) => [low, high ?? Infinity]);

// Visits each value of the distribution, with its index on each grid.
function eachPoint({ axes, values }, visit) {
  const at = axes.map(() => 0);
  for (const value of values) {
    visit(value, at);
    for (let i = at.length - 1; i >= 0 && ++at[i] === axes[i].grid.length; i--) at[i] = 0;
  }
}

// What `Inversion.region` gives for low ≤ value < high, or for the rest of the sample.
function measure(sample, rest = false) {
  const inside = sample.axes.map((axis) => {
    const [low, high] = region.of(axis);
    return axis.grid.map((value) => low <= value && value < high);
  });
  const logs = sample.axes.map(() => 0);
  let amplitude = 0;
  let mass = 0;
  eachPoint(sample, (value, at) => {
    if (at.every((index, i) => inside[i][index]) === rest) return;
    amplitude += value;
    mass += Math.abs(value);
    at.forEach((index, i) => {
      logs[i] += Math.abs(value) * sample.axes[i].logs[index];
    });
  });
  const means = logs.map((sum) => Math.exp(sum / mass));
  return { amplitude, share: amplitude / sample.mass, means };
}
