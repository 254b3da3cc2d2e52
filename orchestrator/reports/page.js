"use strict";

const data = JSON.parse(document.getElementById("data").textContent);

function drawFigures(figures) {
  const touch = matchMedia("(pointer: coarse)").matches;
  for (const [name, figure] of Object.entries(figures)) {
    // On a touch screen a drag has to scroll the page, until the zoom button is pressed.
    Plotly.newPlot(name, figure.data, { ...figure.layout, dragmode: touch ? false : "zoom" }, {
      responsive: true,
      displaylogo: false,
      modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
      toImageButtonOptions: { format: "svg", filename: name },
    });
  }
}

function unpack({ bdata }) {
  return new Float32Array(Uint8Array.from(atob(bdata), (letter) => letter.charCodeAt(0)).buffer);
}

function startReplay(replay) {
  const [canvas, play, scrub, pace, readout] =
    ["road", "play", "scrub", "pace", "readout"].map((id) => document.getElementById(id));
  const [times, distance, speed, behind] =
    [replay.time, replay.distance, replay.speed, replay.behind].map(unpack);
  const cars = replay.lengths.length;
  const end = times[times.length - 1];
  const ROW = replay.controllers ? 70 : 58, MOST_ROWS = 12, AHEAD = 6, PIXELS_PER_METRE = 3;
  let playing = null;

  // The values at a time, between the two frames around it.
  function interpolator(time) {
    const later = times.findIndex((frame) => frame > time);
    const k = later < 0 ? times.length - 2 : Math.max(later - 1, 0);
    const share = (time - times[k]) / (times[k + 1] - times[k]);
    return (values, width = 1, column = 0) =>
      values[k * width + column] * (1 - share) + values[(k + 1) * width + column] * share;
  }

  // The road runs right to left from the leader, and wraps like text when it is too long.
  function draw() {
    const time = Number(scrub.value), at = interpolator(time);
    const width = canvas.clientWidth, span = replay.span + 2 * AHEAD;
    const rows = Math.min(Math.ceil((span * PIXELS_PER_METRE) / width), MOST_ROWS);
    const scale = Math.min((rows * width) / span, 12);
    canvas.width = width * devicePixelRatio;
    canvas.height = rows * ROW * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    pen.textAlign = "center";

    const fronts = replay.lengths.map((_, car) => at(behind, cars, car));
    const gaps = fronts.map((front, car) => (car ? front - fronts[car - 1] - replay.lengths[car - 1] : Infinity));
    for (let row = 0; row < rows; row++) {
      const top = row * ROW, x = (metres) => (row + 1) * width - (metres + AHEAD) * scale;
      pen.fillStyle = "#e9edf1";
      pen.fillRect(0, top + 16, width, 32);
      pen.fillStyle = "#aab4be";
      for (let mark = (at(distance) % 12) - 24; x(mark) > -36; mark += 12) {
        if (x(mark) < width) pen.fillRect(x(mark), top + 46, 3 * scale, 2);
      }
      fronts.forEach((front, car) => {
        const length = Math.max(replay.lengths[car] * scale, 2), left = x(front) - length;
        const height = Math.min(Math.max(1.8 * scale, 7), 22);
        pen.fillStyle = gaps[car] < 0 ? "#e02d00" : replay.colours[car];
        pen.beginPath();
        pen.roundRect(left, top + 31 - height / 2, length, height, [1, 4, 4, 1]);
        pen.fill();
        pen.fillStyle = "#56626e";
        if (scale > 1.5) pen.fillText(car, left + length / 2, top + 12);
        if (scale > 1.5 && replay.controllers) {
          const room = (replay.lengths[car] + Math.min(Math.max(gaps[car], 0), 30)) * scale;
          pen.fillText(replay.controllers[car] ?? "leader", left + length / 2, top + 61, Math.max(room, 24));
        }
      });
    }
    const least = Math.min(...gaps), closest = gaps.indexOf(least);
    readout.textContent = `t = ${time.toFixed(1)} s · leader at ${at(speed).toFixed(1)} m/s · ` +
      `least gap ${least.toFixed(1)} m, ahead of vehicle ${closest}`;
  }

  function stop() {
    cancelAnimationFrame(playing);
    playing = null;
    play.textContent = "Play";
  }

  function advance(before) {
    playing = requestAnimationFrame((now) => {
      const time = Number(scrub.value) + (Math.max(now - before, 0) / 1000) * Number(pace.value);
      scrub.value = Math.min(time, end);
      draw();
      time < end ? advance(now) : stop();
    });
  }

  play.addEventListener("click", () => {
    if (playing !== null) return stop();
    if (Number(scrub.value) >= end - 1e-3) scrub.value = 0;
    play.textContent = "Pause";
    advance(performance.now());
  });
  scrub.max = end;
  scrub.addEventListener("input", draw);
  addEventListener("resize", draw);
  draw();
}

drawFigures(data.figures);
if (data.replay) startReplay(data.replay);
