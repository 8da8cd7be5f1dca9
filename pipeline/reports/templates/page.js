// Draws the charts and maps, and makes maps searchable and long lists short.
"use strict";

const PIXELS_FOR_A_NUMBER = 1200; // With less room the numbers would hide the map, so zoom in.
// Where a number may stand, in pixels from its mark, the nearest first.
const AROUND = [13, 19, 26, 34, 43, 53, 65, 80, 100, 125].flatMap((distance) =>
  [...Array(16).keys()].map((n) => {
    const angle = (Math.PI * (n - 2)) / 8;
    return [distance * Math.cos(angle), distance * Math.sin(angle)];
  }),
);
const MOST_MATCHES = 8;
const readJson = (element) => (element ? JSON.parse(element.textContent) : null);
const everyStop = readJson(document.getElementById("every-stop")) || [];

// In print, each chart is scaled to its column.
function fit(chart) {
  const { width, height } = chart._fullLayout;
  chart.style.setProperty("--ratio", `${width} / ${height}`);
  for (const svg of chart.querySelectorAll(".main-svg")) {
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  }
}

async function draw(chart) {
  const { data, layout } = readJson(chart.nextElementSibling);
  const isMap = chart.classList.contains("map");
  if (isMap && chart.clientWidth < 600) {
    // Marks of the full size would hide the city.
    for (const { marker } of data.filter((layer) => layer.marker)) {
      const smaller = (size) => 0.6 * size;
      marker.size = Array.isArray(marker.size) ? marker.size.map(smaller) : smaller(marker.size);
    }
  }
  await Plotly.newPlot(chart, data, layout, {
    responsive: true,
    displaylogo: false,
    displayModeBar: isMap,
    modeBarButtons: [["zoomIn2d", "zoomOut2d", "resetScale2d"]],
  });
  fit(chart);
  chart.on("plotly_afterplot", () => fit(chart));
  if (isMap) {
    numberTheMarks(chart);
    chart.on("plotly_afterplot", () => numberTheMarks(chart));
    chart.on("plotly_relayouting", () => chart.querySelector(".numbers")?.remove());
  }
}

// Maps.

// Plotly lets labels cover each other, so the numbers are drawn here. Each takes the nearest free
// place around its mark, and a line joins the two if they are apart.
function numberTheMarks(map) {
  const { xaxis, yaxis } = map._fullLayout;
  const isInView = ({ x, y }) => 0 <= x && x <= xaxis._length && 0 <= y && y <= yaxis._length;
  const marks = map.data
    .filter((layer) => layer.text && layer.visible !== "legendonly")
    .flatMap((layer) =>
      layer.text.map((number, k) => ({ number, x: xaxis.l2p(layer.x[k]), y: yaxis.l2p(layer.y[k]) })),
    )
    .filter(isInView);
  const group = svgElement("g", {
    class: "numbers",
    transform: `translate(${xaxis._offset} ${yaxis._offset})`,
  });
  const taken = marks.map(({ x, y }) => ({ x, y, width: 8, height: 8 }));
  const overlap = (one, other) =>
    2 * Math.abs(one.x - other.x) < one.width + other.width &&
    2 * Math.abs(one.y - other.y) < one.height + other.height;
  const hasRoom = marks.length * PIXELS_FOR_A_NUMBER <= xaxis._length * yaxis._length;
  for (const mark of hasRoom ? marks : []) {
    const width = 7 * String(mark.number).length + 2;
    const boxes = AROUND.map(([dx, dy]) => ({ x: mark.x + dx, y: mark.y + dy, width, height: 12 }));
    const box = boxes.find((own) => isInView(own) && !taken.some((other) => overlap(own, other)));
    if (box) {
      taken.push(box);
      if (Math.hypot(box.x - mark.x, box.y - mark.y) > 15) {
        group.prepend(svgElement("line", { x1: mark.x, y1: mark.y, x2: box.x, y2: box.y }));
      }
      const label = svgElement("text", { x: box.x, y: box.y });
      label.textContent = mark.number;
      group.append(label);
    }
  }
  map.querySelector(".numbers")?.remove();
  map.querySelector(".infolayer").before(group);
}

function svgElement(name, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  Object.entries(attributes).forEach(([key, value]) => element.setAttribute(key, value));
  return element;
}

// Plotly reads some HTML in its labels, and a stop's name must stay text.
function asText(words) {
  return words.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function showOnMap(map, label, lat, lon) {
  const pointer = {
    name: "found",
    text: asText(label),
    x: lon,
    y: lat,
    ay: -45,
    ax: 0,
    arrowhead: 2,
    arrowwidth: 2,
    standoff: 5,
    bgcolor: "#fff3d6",
    bordercolor: "#1c2730",
  };
  const others = map.layout.annotations.filter((each) => each.name !== "found");
  const centred = (middle, [low, high]) => [middle - (high - low) / 2, middle + (high - low) / 2];
  Plotly.relayout(map, {
    annotations: [...others, pointer],
    "xaxis.range": centred(lon, map._fullLayout.xaxis.range),
    "yaxis.range": centred(lat, map._fullLayout.yaxis.range),
  });
  map.scrollIntoView({ block: "nearest" });
}

function withoutAccents(words) {
  return words.normalize("NFD").replace(/\p{Diacritic}/gu, "").toLowerCase();
}

// Returns the stops whose name or id has every word. An exact id comes first, and then the sinks.
function search(asked, map) {
  const wanted = withoutAccents(asked.trim());
  const words = wanted.split(/\s+/);
  const marked = new Set(map.data.filter((layer) => layer.text).flatMap((layer) => layer.customdata));
  const rank = ([id]) => (withoutAccents(id) === wanted ? 0 : marked.has(id) ? 1 : 2);
  const matches = everyStop.filter(([id, name]) => {
    const known = withoutAccents(`${id} ${name ?? ""}`);
    return words.every((word) => known.includes(word));
  });
  return matches.sort((one, other) => rank(one) - rank(other));
}

function offerSearch(form) {
  const map = form.parentElement.querySelector(".map");
  const input = form.querySelector("input");
  const list = form.querySelector("output");
  form.hidden = false;
  input.addEventListener("input", () => {
    const matches = input.value.trim() ? search(input.value, map) : [];
    list.replaceChildren();
    for (const [id, name, lat, lon] of matches.slice(0, MOST_MATCHES)) {
      const button = document.createElement("button");
      button.type = "button";
      button.textContent = name && name.includes(id) ? name : `${name ?? ""} ${id}`.trim();
      button.addEventListener("click", () => showOnMap(map, button.textContent, lat, lon));
      list.append(button);
    }
    if (matches.length > MOST_MATCHES) {
      list.append(`and ${matches.length - MOST_MATCHES} more`);
    } else if (input.value.trim() && !matches.length) {
      list.append("No stop has that name or id.");
    }
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    list.querySelector("button")?.click();
  });
}

// A stop in a list belongs to the map of the nearest part of the page that has one.
function showItsMark(link) {
  let part = link;
  while (part && !part.querySelector(".map")) {
    part = part.parentElement;
  }
  if (part) {
    const { lat, lon } = link.dataset;
    showOnMap(part.querySelector(".map"), link.textContent, Number(lat), Number(lon));
  }
}

// Lists.

function shorten(list) {
  const rows = [...(list.tBodies?.[0] ?? list).children].filter((row) => !row.querySelector("th"));
  const rest = rows.slice(Number(list.dataset.first));
  if (!rest.length) {
    return;
  }
  const button = document.createElement("button");
  button.className = "more";
  const toggle = () => {
    const hides = !rest[0].classList.contains("rest");
    rest.forEach((row) => row.classList.toggle("rest", hides));
    button.textContent = hides ? `Show all ${rows.length.toLocaleString("en")}` : "Show fewer";
    button.dataset.printed = hides ? `${rest.length.toLocaleString("en")} more are not shown.` : "";
  };
  button.addEventListener("click", toggle);
  toggle();
  list.after(button);
}

document.querySelectorAll("[data-first]").forEach(shorten);
document.querySelectorAll("form.search").forEach(offerSearch);
document.addEventListener("click", (event) => {
  const link = event.target.closest("a.stop") ?? event.target.closest("tr")?.querySelector("a.stop");
  if (link && !event.target.closest("a:not(.stop)")) {
    event.preventDefault();
    showItsMark(link);
  }
});
// Every chart is drawn at once, so that all of them print.
const allDrawn = Promise.all([...document.querySelectorAll(".chart, .map")].map(draw));
