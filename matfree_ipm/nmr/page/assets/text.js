"use strict";
// Elements and numbers. Text from files reaches the page only as text nodes.

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const tableRow = (cells, tag = "td") => element("tr", {}, ...cells.map((c) => element(tag, {}, c)));

const listItems = (texts) => texts.map((text) => element("li", {}, text));

// A button for each action, beside the plot or the table with this id.
function addTools(id, actions) {
  const button = ([label, onclick]) => element("button", { onclick }, label);
  byId(`${id}-tools`).append(...Object.entries(actions).map(button));
}

const withUnit = (name, unit) => (unit ? `${name} (${unit})` : name);

// plotly.js reads tags, entities, $…$ and %{…} in the text that it is given.
const plotText = (text) => text.replace(/[&<>$%]/g, (c) => `&#${c.charCodeAt(0)};`);

// Times a power of ten, by moving the decimal point: 3.3 ms must be the 0.0033 s of Python.
function shifted(value, power) {
  if (!Number.isFinite(value)) return value;
  const [digits, exponent] = value.toExponential().split("e");
  return Number(`${digits}e${Number(exponent) + power}`);
}

function typeset(text) {
  const raised = (exponent) => [...exponent].map((c) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[c] ?? "⁻").join("");
  return text.replace(/e\+?(-?\d+)/, (_, exponent) => `×10${raised(exponent)}`).replace("-", "−");
}

const isPlain = (value) => value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6);

// Three digits, as in the tables that come from Python.
function numberText(value, unit = "") {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(3));
  let text = rounded.toExponential(2);
  if (isPlain(rounded)) {
    text = rounded === 0 || Math.abs(rounded) >= 100 ? String(rounded) : rounded.toPrecision(3);
  }
  return `${typeset(text)} ${unit}`.trim();
}

const shareText = (share) => typeset(`${(Math.round(1000 * share) / 10 + 0).toFixed(1)}%`);

const valueText = (value, axis) => numberText(shifted(value, axis.power), axis.unit);

// A limit as one would type it, with all its digits.
function limitText(value, axis) {
  const shown = shifted(value, axis.power);
  return isPlain(shown) ? String(shown) : shown.toExponential();
}

function rangeText(axis, [low, high]) {
  const [start, end] = [low, high].map((value) => typeset(limitText(value, axis)));
  if (low === 0) return high === Infinity ? "" : `${axis.symbol} < ${end} ${axis.unit}`;
  if (high === Infinity) return `${axis.symbol} ≥ ${start} ${axis.unit}`;
  return `${start} ≤ ${axis.symbol} < ${end} ${axis.unit}`;
}
