// The region drawn over a plot, with edges, corners and a label that can be dragged.

const SIDES = { left: [0, 0], right: [0, 1], bottom: [1, 0], top: [1, 1] }; // [x or y, low or high]
const CORNERS = ["left bottom", "left top", "right bottom", "right top"];
const LEAST_PIXELS = 3; // between two limits

class Handles {
  // `axes` are the horizontal one and, for a map, the vertical one. `label` gives the tag's text.
  constructor(frame, plot, axes, label) {
    Object.assign(this, { plot, axes, label });
    this.box = element("div", { className: "box" });
    const sides = Object.keys(SIDES).slice(0, 2 * axes.length);
    const names = axes.length === 2 ? [...sides, ...CORNERS] : sides;
    this.handles = names.map((name) =>
      this.handle(`${sides.includes(name) ? "edge" : "corner"} ${name}`, name.split(" ")),
    );
    this.tag = this.handle("tag", sides).node;
    frame.append(this.box);
    plot.on("plotly_afterplot", () => this.refresh());
    plot.on("plotly_relayouting", () => {
      this.box.hidden = true;
    });
    plot.on("plotly_relayout", () => this.refresh());
  }

  handle(className, sides) {
    const node = element("div", { className: `handle ${className}` });
    const ends = sides.map((side) => SIDES[side]);
    node.addEventListener("pointerdown", (down) => {
      if (down.button !== 0) return;
      down.preventDefault();
      node.setPointerCapture(down.pointerId);
      const start = this.axes.map((axis) => region.of(axis));
      const move = className === "tag" ? this.moved : this.resized;
      node.onpointermove = (event) => {
        const pixels = [event.pageX - down.pageX, down.pageY - event.pageY];
        region.set(
          this.axes,
          start.map((range, i) => {
            const end = ends.find(([direction]) => direction === i);
            return end ? move.call(this, i, range, pixels[i], end[1]) : range;
          }),
        );
      };
    });
    node.addEventListener("lostpointercapture", () => {
      node.onpointermove = null;
    });
    this.box.append(node);
    return { node, ends };
  }

  // One direction of the frame, in pixels from the plot's left or bottom side.
  scale(direction) {
    const { margin, xaxis, yaxis } = this.plot.layout;
    const { clientWidth: width, clientHeight: height } = this.plot;
    const { range, domain = [0, 1] } = direction ? yaxis : xaxis;
    const room = direction ? height - margin.t - margin.b : width - margin.l - margin.r;
    const size = room * (domain[1] - domain[0]);
    const { power, grid } = this.axes[direction];
    const perDecade = size / (range[1] - range[0]);
    const pixel = (value) => (Math.log10(value) + power - range[0]) * perDecade;
    return {
      size,
      pixel,
      origin: (direction ? margin.b : margin.l) + room * domain[0],
      ends: [pixel(grid[0]), pixel(grid.at(-1))],
      clipped: (value) => Math.min(Math.max(pixel(value), 0), size),
      // Rounded to about a pixel, so that the limit that is shown is the one that is used.
      value: (at) =>
        Number(
          (10 ** (range[0] - power + at / perDecade)).toPrecision(
            Math.min(Math.max(3, Math.ceil(Math.log10(perDecade)) + 1), 15),
          ),
        ),
    };
  }

  // A limit that is dragged to the end of the grid becomes open.
  resized(direction, range, pixels, end) {
    const { clipped, pixel, value, ends, size } = this.scale(direction);
    const at = Math.min(Math.max(clipped(range[end]) + pixels, 0), size);
    if (end === 0) {
      const limit = Math.min(at, pixel(range[1]) - LEAST_PIXELS);
      return [limit < ends[0] + 1 ? 0 : value(limit), range[1]];
    }
    const limit = Math.max(at, pixel(range[0]) + LEAST_PIXELS);
    return [range[0], limit > ends[1] - 1 ? Infinity : value(limit)];
  }

  moved(direction, range, pixels) {
    const { pixel, value } = this.scale(direction);
    const [low, high] = range.map((limit) =>
      OPEN.includes(limit) ? limit : value(pixel(limit) + pixels),
    );
    return pixels && low < high ? [low, high] : range;
  }

  // The region on one axis, within the grid, in the unit shown.
  span(axis) {
    const within = (limit) => Math.min(Math.max(limit, axis.grid[0]), axis.grid.at(-1));
    return region.of(axis).map((limit) => shifted(within(limit), axis.power));
  }

  zoom() {
    const ranges = this.axes
      .map((axis, direction) => [`${"xy"[direction]}axis.range`, this.span(axis).map(Math.log10)])
      .filter(([, [low, high]]) => low < high);
    Plotly.relayout(this.plot, Object.fromEntries(ranges));
  }

  // The region as plotly.js draws it into a picture, which has no handles.
  shapes() {
    const [[x0, x1], [y0, y1] = [0, 1]] = this.axes.map((axis) => this.span(axis));
    const yref = this.axes.length === 2 ? "y" : "paper";
    const look = { line: { color: "#b35806", width: 1.5 }, fillcolor: "rgba(179,88,6,0.06)" };
    const isSet = this.axes.some((axis) => region.of(axis).some((it) => !OPEN.includes(it)));
    return isSet ? [{ type: "rect", x0, x1, y0, y1, yref, ...look }] : [];
  }

  refresh() {
    const {
      layout: { margin },
      clientHeight: height,
    } = this.plot;
    const scales = this.axes.map((_, direction) => this.scale(direction));
    const spans = scales.map(({ origin, clipped }, i) =>
      region.of(this.axes[i]).map((limit) => origin + clipped(limit)),
    );
    const [[left, right], [bottom, top] = [margin.b, height - margin.t]] = spans;
    Object.assign(this.box.style, {
      left: `${left}px`,
      width: `${right - left}px`,
      top: `${height - top}px`,
      height: `${top - bottom}px`,
    });
    // A limit that zooming has put out of view has no handle; one beyond the grid stays in reach.
    const outOfView = ([direction, end]) => {
      const { pixel, size, ends } = scales[direction];
      const at = Math.min(Math.max(pixel(region.of(this.axes[direction])[end]), ends[0]), ends[1]);
      return at < -1 || at > size + 1;
    };
    const isOpen = ([direction, end]) => region.of(this.axes[direction])[end] === OPEN[end];
    for (const { node, ends } of this.handles) {
      node.hidden = ends.some(outOfView);
      node.classList.toggle("open", ends.every(isOpen));
    }
    this.box.hidden = false;
    this.tag.textContent = this.label();
  }
}

// Draws a plot into a frame in place of the last, and returns its handles.
function drawWithHandles(frame, traces, layout, axes, label) {
  if (frame.firstChild) Plotly.purge(frame.firstChild);
  const plot = element("div");
  frame.style.height = `${layout.height}px`; // or the page would scroll while the frame is empty
  frame.replaceChildren(plot);
  draw(plot, traces, layout);
  return new Handles(frame, plot, axes, label);
}
