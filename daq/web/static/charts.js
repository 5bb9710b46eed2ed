// Draws the figures that the server put into the page as JSON.

const CONFIG = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["toImage"]],
  toImageButtonOptions: { filename: "pvstand", scale: 2 },
};
const byTouch = matchMedia("(pointer: coarse)").matches;

/** Draws or updates each `.chart` from the script element that follows it. */
export function drawCharts(root) {
  return Promise.all([...root.querySelectorAll(".chart")].map(draw));
}

async function draw(chart) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  // A finger must scroll the page, not zoom the chart.
  const dragmode = byTouch ? false : "zoom";
  const uirevision = location.search + layout.xaxis.range;
  const config = { ...CONFIG, displayModeBar: byTouch ? false : "hover", doubleClick: "reset" };
  await Plotly.react(chart, data, { ...layout, dragmode, uirevision }, config);
  chart.dataset.drawn = "";
}
