// The map of the rolling plan: what has become of its sinks between two days.
"use strict";

allDrawn.then(() => {
  const map = document.querySelector("#plan .map");
  const { days, places, steps } = readJson(document.getElementById("plan-steps"));
  const [since, until] = document.querySelectorAll("#plan input[type=range]");

  // Returns the places that have a sink after a day.
  function planAfter(day) {
    const sinks = new Set();
    for (const step of steps.filter((each) => each.day <= day)) {
      step.lost.forEach((place) => sinks.delete(place));
      step.got.forEach((place) => sinks.add(place));
    }
    return sinks;
  }

  // Returns, for each place that a sink has been moved to since the first day, where it came from.
  function origins(first, last) {
    const cameFrom = new Map();
    for (const step of steps.filter((each) => first < each.day && each.day <= last)) {
      for (const [from, to] of step.moves) {
        cameFrom.set(to, cameFrom.get(from) ?? from);
        cameFrom.delete(from);
      }
    }
    return cameFrom;
  }

  function show() {
    const [first, last] = [since.valueAsNumber, until.valueAsNumber];
    const before = planAfter(first);
    const after = planAfter(last);
    const added = new Set([...after].filter((place) => !before.has(place)));
    const removed = new Set([...before].filter((place) => !after.has(place)));
    const cameFrom = origins(first, last);
    const moves = [];
    for (const to of [...added]) {
      // If another sink has since taken the place that this one left, the two make one move.
      let from = cameFrom.get(to);
      for (let n = 0; after.has(from) && n < cameFrom.size; n++) {
        from = cameFrom.get(from);
      }
      if (removed.delete(from)) {
        added.delete(to);
        moves.push([to, from]);
      }
    }
    const layers = {
      kept: [...after].filter((place) => before.has(place)),
      added: [...added],
      moved: moves.map(([to]) => to),
      "moved from": moves.map(([, from]) => from),
      removed: [...removed],
    };
    const data = map.data.map((layer) => {
      if (layer.meta === "paths") {
        const ends = moves.flatMap(([to, from]) => [places[from], places[to], {}]);
        return { ...layer, x: ends.map((end) => end.lon), y: ends.map((end) => end.lat) };
      }
      const own = layers[layer.meta].map((place) => places[place]);
      return {
        ...layer,
        name: `${layer.meta} (${own.length})`,
        x: own.map((place) => place.lon),
        y: own.map((place) => place.lat),
        text: own.map((place) => place.number),
        customdata: own.map((place) => place.stop_id),
        hovertext: own.map((place) => asText(`${place.name ?? ""} ${place.stop_id}`)),
      };
    });
    Plotly.react(map, data, map.layout);
    since.previousElementSibling.value = days[first];
    until.previousElementSibling.value = days[last];
    const counts = ["kept", "added", "moved", "removed"].map((kind) => `${layers[kind].length} ${kind}`);
    document.getElementById("plan-counts").textContent =
      `From ${days[first]} to ${days[last]}: ${counts.join(", ")}.`;
  }

  since.addEventListener("input", () => {
    until.value = Math.max(since.value, until.value);
    show();
  });
  until.addEventListener("input", () => {
    since.value = Math.min(since.value, until.value);
    show();
  });
  show();
});
