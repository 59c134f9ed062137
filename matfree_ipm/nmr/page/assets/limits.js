// The fields in which the region's limits are typed.

// For each unit that is shown, the units that may be typed, as powers of ten.
const TYPED_UNITS = {
  ms: { s: 0, ms: -3, us: -6, ns: -9 },
  "m²/s": { "m2/s": 0, "cm2/s": -4, "mm2/s": -6, "um2/ms": -9, "um2/s": -12 },
};

// "33", "0.033 s" or "2.5×10⁻⁹ m²/s" in SI units, and NaN for what is no value of this axis.
function typedLimit(text, axis) {
  const spelled = text
    .normalize("NFKC")
    .toLowerCase()
    .replace(/×10/, "e")
    .replace("−", "-")
    .replace("μ", "u")
    .replace("^", "")
    .replace(/sec(ond)?s?/, "s");
  const [, number, unit] = spelled.trim().match(/^([\d.]+(?:e[-+]?\d+)?)\s*(.*)$/) ?? [];
  const power = unit ? TYPED_UNITS[axis.unit]?.[unit] : -axis.power;
  return Number.isInteger(power) ? shifted(Number(number), power) : NaN;
}

// Returns the element with the two fields of an axis, and what refreshes it.
function limitFields(axis) {
  const fields = ["Lower", "Upper"].map((side) =>
    element("input", {
      type: "text",
      placeholder: "open",
      autocomplete: "off", // or Back would fill in a text that the region does not have
      ariaLabel: `${side} limit of ${axis.symbol}`,
    }),
  );
  const fault = element("output");
  const complain = (message, field) => {
    fault.value = message;
    fields.forEach((each) => {
      each.ariaInvalid = String(each === field);
    });
  };
  const units = Object.keys(TYPED_UNITS[axis.unit] ?? {}).join(", ");
  const advice = `Type a positive number, such as 3.3 or 2e-9${units && `, or add ${units}`}.`;
  const read = ({ target }) => {
    const [low, high] = fields.map(({ value }, side) =>
      value.trim() === "" ? OPEN[side] : typedLimit(value, axis),
    );
    if (!(low >= 0 && high >= 0)) complain(advice, target);
    else if (low >= high) complain("The lower limit must be below the upper.", target);
    else region.set([axis], [[low, high]]);
  };
  fields.forEach((field) => field.addEventListener("change", read));
  const refresh = () => {
    complain("");
    region.of(axis).forEach((value, side) => {
      fields[side].value = value === OPEN[side] ? "" : limitText(value, axis);
    });
  };
  const between = element("b", {}, `≤ ${axis.symbol} <`);
  return {
    refresh,
    node: element("div", {}, fields[0], between, fields[1], ` ${axis.unit}`, fault),
  };
}
