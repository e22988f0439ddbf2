// Draws each figure when it comes into view, and again when light and dark change.

const drawn = new Map();

function themed(json) {
  const style = getComputedStyle(document.documentElement);
  const colour = (whole, name) => style.getPropertyValue(name).trim() || whole;
  return JSON.parse(json.replace(/(?<=")var\((--[\w-]+)\)(?=")/g, colour));
}

const axis = { gridcolor: "var(--rule)", zerolinecolor: "var(--faint)", automargin: true };
const template = JSON.stringify({
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "var(--ink)" },
    paper_bgcolor: "var(--paper)",
    plot_bgcolor: "var(--paper)",
    colorway: [1, 2, 3, 4, 5, 6, 7, 8].map((number) => `var(--series-${number})`),
    margin: { l: 60, r: 20, t: 30, b: 45 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hoverlabel: { namelength: -1 },
    xaxis: axis,
    yaxis: axis,
  },
});

function draw(canvas) {
  const { data, layout } = themed(drawn.get(canvas));
  const config = { responsive: true, displaylogo: false, showSendToCloud: false };
  Plotly.react(canvas, data, { template: themed(template), ...layout }, config);
}

function reveal(canvas) {
  if (drawn.has(canvas)) return;
  drawn.set(canvas, canvas.firstElementChild.textContent);
  draw(canvas);
}

const canvases = document.querySelectorAll("div.plot");
const watcher = new IntersectionObserver(
  (entries) => entries.forEach((entry) => entry.isIntersecting && reveal(entry.target)),
  { rootMargin: "4000px" },
);
canvases.forEach((canvas) => watcher.observe(canvas));
addEventListener("beforeprint", () => canvases.forEach(reveal));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () =>
  drawn.forEach((_, canvas) => draw(canvas)),
);
