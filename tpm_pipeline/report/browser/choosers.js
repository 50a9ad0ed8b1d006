// Drop-down lists.
import { drawCharts, eraseCharts } from "./charts.js";
import { element } from "./elements.js";

/** If `onChange` leads to another address, the focus returns to the chooser with the same title. */
export function chooser(title, options, chosen, onChange) {
  const select = element(
    "select",
    { name: title, onchange: () => onChange(select.value) },
    options.map((option) =>
      element("option", { value: option, selected: option === chosen ? "" : null }, option),
    ),
  );
  return element("label", {}, `${title} `, select);
}

/** A chooser, and below it whatever `draw` makes of the choice. */
export function chooserWithPanel(title, options, draw) {
  const panel = element("div", {}, draw(options[0]));
  function redraw(option) {
    eraseCharts(panel);
    panel.replaceChildren(element("div", {}, draw(option)));
    drawCharts();
  }
  return [chooser(title, options, options[0], redraw), panel];
}
