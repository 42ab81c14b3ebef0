// The viewer's page. page.py says what the data holds. A "row" is a cell's place among those shown.
"use strict";
(async () => {
  const $ = (id) => document.getElementById(id);
  const TYPES = { f4: Float32Array, f8: Float64Array, i4: Int32Array };

  async function unpacked(item) {
    if (item === null || typeof item !== "object") return item;
    if (Array.isArray(item)) return Promise.all(item.map(unpacked));
    if (!("packed" in item)) {
      for (const key of Object.keys(item)) item[key] = await unpacked(item[key]);
      return item;
    }
    const text = atob(item.packed), bytes = new Uint8Array(text.length);
    for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    const planes = new Uint8Array(await new Response(stream).arrayBuffer());
    const Type = TYPES[item.kind], width = Type.BYTES_PER_ELEMENT, count = planes.length / width;
    const raw = new Uint8Array(planes.length);
    for (let b = 0; b < width; b++) {
      for (let k = 0; k < count; k++) raw[k * width + b] = planes[b * count + k];
    }
    return new Type(raw.buffer);
  }

  const data = await unpacked(JSON.parse($("data").textContent));
  const { sketch, dim } = data, count = data.cells.length, drawing = $("drawing");
  const state = {
    field: data.fields[0], step: 0, row: null, pinned: null, axis: sketch.axis, places: sketch.start,
  };
  const themed = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const isImage = dim === 2 && sketch.kind === "voxels";
  const isChart = dim === 1 || isImage || (dim === 2 && ["points", "lines"].includes(sketch.kind));

  // Text. Plotly reads a little HTML in its own, so that is escaped.
  function add(parent, tag, text = "") {
    const node = parent.appendChild(document.createElement(tag));
    node.textContent = text;
    return node;
  }
  const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  function number(value, digits = 6) {
    const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
    return size && (size < 1e-4 || size >= 1e9) ? rounded.toExponential() : String(rounded);
  }

  // From values to colours.
  const scale = () => state.field.scales[state.field.scale];
  const stepOf = (field) => Math.min(state.step, field.peaks.length - 1);
  const valueOf = (field, row) => field.values[stepOf(field) * count + row];
  function shown(row) {
    const { field } = state, value = valueOf(field, row);
    return field.scale === "free energy" ? Math.log(field.peaks[stepOf(field)] / value) : value;
  }
  function along(value) {
    const [low, high] = scale().limits;
    if (state.field.scale !== "logarithmic") return (value - low) / (high - low);
    return (Math.log(value) - Math.log(low)) / (Math.log(high) - Math.log(low));
  }
  const MISSING = -0.02; // just below the colours proper
  function level(row) {
    const value = shown(row);
    return Number.isFinite(value) ? Math.min(Math.max(along(value), 0), 1) : MISSING;
  }
  function colourStops() {
    const { colours, categories } = scale(), n = colours.length;
    return colours.flatMap((c, k) =>
      (categories ? [k / n, (k + 1) / n] : [k / (n - 1)]).map((at) => [at, `rgb(${c})`]));
  }
  function colouring() {
    const stops = colourStops().map(([at, c]) => [(at - MISSING) / (1 - MISSING), c]);
    const missing = themed("missing") || data.missing;
    const colorscale = [[0, missing], [0.01, missing], [0.011, stops[0][1]], ...stops];
    return { colorscale, cmin: MISSING, cmax: 1, showscale: false };
  }
  function ticks() {
    const { limits: [low, high], categories } = scale();
    const range = (first, last, step) => Array.from(
      { length: Math.floor((last - first) / step + 1e-9) + 1 }, (_, k) => first + k * step);
    if (categories) return range(low + 0.5, high, 1);
    if (state.field.scale === "logarithmic" && high > 30 * low) {
      const [first, last] = [Math.ceil(Math.log10(low)), Math.log10(high)];
      if (high > 1e3 * low) return range(first, last, Math.ceil((last - first) / 6)).map((k) => 10 ** k);
      return range(first - 1, last, 1).flatMap((k) => [10 ** k, 3 * 10 ** k]).filter((x) => x >= low && x <= high);
    }
    const decade = 10 ** Math.floor(Math.log10((high - low) / 6));
    const step = decade * [1, 2, 5, 10].find((k) => (k * decade * 6) >= high - low);
    return range(Math.ceil(low / step), high / step, 1).map((k) => k * step);
  }
  function drawBar() {
    const stops = colourStops().map(([at, colour]) => `${colour} ${100 * at}%`);
    $("bar").style.background = `linear-gradient(to right, ${stops})`;
    $("label").textContent = scale().label;
    $("ticks").replaceChildren();
    for (const tick of ticks()) {
      add($("ticks"), "span", number(tick, 12)).style.left = `${100 * along(tick)}%`;
    }
  }

  // Geometry.
  function columns(flat, width, names) {
    const n = flat.length / width, found = {};
    names.forEach((name, k) => {
      const column = (found[name] = new flat.constructor(n));
      if (k < width) for (let i = 0; i < n; i++) column[i] = flat[i * width + k];
    });
    return found;
  }
  const xyz = (flat) => columns(flat, dim, ["x", "y", "z"]);
  const ijk = (flat) => columns(flat, 3, ["i", "j", "k"]);
  const size = Math.hypot(...data.box.map(([low, high]) => high - low)) || 1;
  // On a flat domain, lines lie a little above the colours, by this share of the room for that.
  function broken(ends, height) {
    const { x, y, z } = xyz(ends), lines = { x: [], y: [], z: [] };
    const lift = dim === 2 ? height * size / 1e3 : 0;
    for (let k = 0; k < x.length; k += 2) {
      lines.x.push(x[k], x[k + 1], null);
      lines.y.push(y[k], y[k + 1], null);
      lines.z.push(z[k] + lift, z[k + 1] + lift, null);
    }
    return lines;
  }
  function rowAt(places) {
    return sketch.rows[sketch.edges.reduce((at, x, k) => at * (x.length - 1) + places[k], 0)];
  }
  const middle = (axis, k) => (sketch.edges[axis][k] + sketch.edges[axis][k + 1]) / 2;
  function slice() {
    const { axis } = state, [u, v] = [0, 1, 2].filter((k) => k !== axis);
    const [across, up] = [sketch.edges[u], sketch.edges[v]], places = [...state.places];
    const vertices = [], triangles = [], rows = [], point = [];
    point[axis] = middle(axis, places[axis]);
    for (point[u] of across) for (point[v] of up) vertices.push(...point);
    for (places[u] = 0; places[u] < across.length - 1; places[u]++) {
      for (places[v] = 0; places[v] < up.length - 1; places[v]++) {
        const row = rowAt(places), a = places[u] * up.length + places[v], b = a + up.length;
        if (row < 0) continue;
        triangles.push(a, b, b + 1, a, b + 1, a + 1);
        rows.push(row, row);
      }
    }
    return { vertices: Float32Array.from(vertices), elements: Int32Array.from(triangles), rows };
  }

  // Traces. The first is the body, and `state.rowOf` reads the row from a point on it.
  // The light comes from the viewer, and what faces it has the very colour that the bar shows.
  const LIGHT = { ambient: 0.72, diffuse: 0.42, specular: 0.03, roughness: 0.7, fresnel: 0,
    vertexnormalsepsilon: 0, facenormalsepsilon: 0 };
  const HEADLAMP = { x: 0, y: 0, z: -1e5 };
  const FLAT = { ambient: 1, diffuse: 0, specular: 0, fresnel: 0 };
  const scatter = isChart ? "scattergl" : "scatter3d";
  const geometry = { ...xyz(sketch.vertices), ...(sketch.kind === "lines" ? {} : ijk(sketch.elements)) };
  function body() {
    let { rows } = sketch, shape = geometry;
    state.rowOf = (point) => rows[point.pointNumber];
    if (dim === 1) {
      return { type: "scatter", mode: "lines", x: shape.x, y: Array.from(rows, shown) };
    }
    if (isImage) {
      const [x, y] = sketch.edges, { cmin, cmax, ...colours } = colouring();
      const z = y.slice(1).map((_, j) => x.slice(1).map((_, i) =>
        (rowAt([i, j]) < 0 ? MISSING : level(rowAt([i, j])))));
      state.rowOf = (point) => rowAt([point.pointNumber[1], point.pointNumber[0]]);
      return { type: "heatmap", x, y, z, zmin: cmin, zmax: cmax, ...colours };
    }
    if (sketch.kind === "voxels") {
      const cut = slice();
      rows = cut.rows;
      shape = { ...xyz(cut.vertices), ...ijk(cut.elements) };
    }
    const levels = Float32Array.from(rows, level);
    if (["points", "lines"].includes(sketch.kind)) {
      const width = Math.min(Math.max(350 / Math.sqrt(count), 2), 7);
      // Plotly halves the sizes in an array. The thinnest branch must still be easy to point at.
      const widths = sketch.widths && Array.from(sketch.widths, (x) => (isChart ? 1 : 2) * Math.min(Math.max(450 * x, 4), 36));
      return { type: scatter, mode: "markers", ...shape,
        marker: { color: levels, size: widths ?? width, opacity: 1, line: { width: 0 }, ...colouring() } };
    }
    const blended = sketch.kind === "surface";
    return { type: "mesh3d", ...shape, intensity: levels, intensitymode: blended ? "vertex" : "cell",
      ...colouring(), flatshading: !blended, lightposition: HEADLAMP,
      lighting: dim === 2 || sketch.kind === "voxels" ? FLAT : LIGHT };
  }
  function pen(ends, colour, width, height = 1) {
    const type = !isChart ? "scatter3d" : isImage ? "scatter" : "scattergl";
    return { type, mode: "lines", ...broken(ends, height),
      line: { color: colour, width: width * (isChart ? 1 : 2.5) } };
  }
  // With a dark border. In 3D, of two lines at one depth the first is seen.
  function cased(ends, colour, width) {
    const pair = [pen(ends, data.casing, width + 1.5, 0.4), pen(ends, colour, width)];
    return dim === 3 ? pair.reverse() : pair;
  }
  // Of items with `width` numbers each, those in the chosen place along the axes beyond the third.
  function inThisLayer(flat, width, layers) {
    if (!layers) return flat;
    const here = sketch.edges.slice(3).reduce((at, x, k) => at * (x.length - 1) + state.places[k + 3], 0);
    return flat.filter((_, k) => layers[Math.floor(k / width)] === here);
  }
  function section(triangles, axis, at) {
    const ends = [];
    for (let k = 0; k < triangles.length; k += 9) {
      for (const [a, b] of [[k, k + 3], [k + 3, k + 6], [k + 6, k]]) {
        const [from, to] = [triangles[a + axis] - at, triangles[b + axis] - at];
        if (from > 0 === to > 0) continue;
        for (let c = 0; c < 3; c++) {
          ends.push(triangles[a + c] + (triangles[b + c] - triangles[a + c]) * from / (from - to));
        }
      }
    }
    return Float32Array.from(ends);
  }
  // A surface would hide the slice from the pointer. So it is drawn as sections, boldest in the slice.
  function shellTraces({ shell, layers, colour, width }) {
    const triangles = inThisLayer(shell, 9, layers), axis = state.axis ?? 2;
    const rings = [0, 1, 2].flatMap((k) => {
      const along = triangles.filter((_, at) => at % 3 === k);
      const [low, high] = [Math.min, Math.max].map((pick) => along.reduce((a, b) => pick(a, b), along[0]));
      return [0.15, 0.5, 0.85].flatMap((share) => [...section(triangles, k, low + share * (high - low))]);
    });
    const traces = [pen(Float32Array.from(rings), colour, 0.6)];
    if (sketch.kind !== "voxels") return traces;
    return [pen(section(triangles, axis, middle(axis, state.places[axis])), colour, width), ...traces];
  }
  // On a line, the second y axis runs from 0 to 1 whatever the zoom.
  function lineTraces({ ends, colour, width, cased: isPath, inside }) {
    const strip = { type: "scatter", mode: "lines", yaxis: "y2" };
    if (isPath) {
      const y = Array.from(ends, (_, k) => 0.08 + 0.3 * (k + k % 2) / ends.length);
      return [{ ...strip, x: ends, y, line: { color: colour, width: 2.5 } }];
    }
    const pairs = (flat) => Array.from({ length: flat.length / 2 }, (_, k) => [flat[2 * k], flat[2 * k + 1]]);
    const edges = pairs(ends).map(([a, b]) => (a + b) / 2);
    return [
      ...pairs(inside ?? []).map(([a, b]) => ({ ...strip, x: [a, b, b, a], y: [0, 0, 1, 1],
        fill: "toself", fillcolor: colour, opacity: 0.15, line: { width: 0 } })),
      { ...strip, x: edges.flatMap((x) => [x, x, null]), y: edges.flatMap(() => [0, 1, null]),
        line: { color: colour, width } },
    ];
  }
  function arrowTraces({ centres: allCentres, vectors: allVectors, layers, reach }) {
    const [centres, vectors] = [allCentres, allVectors].map((x) => inThisLayer(x, dim, layers));
    if (dim === 1) {
      const longest = vectors.reduce((most, x) => Math.max(most, Math.abs(x)), 0);
      return [{ type: "scatter", mode: "markers", x: centres, y: centres.map(() => 0.03), yaxis: "y2",
        marker: { color: themed("ink"), size: Array.from(vectors, (x) => 6 + 8 * Math.abs(x) / longest),
          symbol: Array.from(vectors, (x) => (x > 0 ? "triangle-right" : "triangle-left")) } }];
    }
    // Each is a shaft and two barbs, which lie square to the first line of sight.
    const ends = [], sight = dim === 3 ? data.camera[2] : [0, 0, 1];
    const isSliced = dim === 3 && sketch.kind === "voxels", { axis } = state;
    for (let k = 0; k < centres.length; k += dim) {
      if (isSliced && Math.abs(centres[k + axis] - middle(axis, state.places[axis])) > reach) continue;
      const [x, y = 0, z = 0] = vectors.slice(k, k + dim);
      const side = [y * sight[2] - z * sight[1], z * sight[0] - x * sight[2], x * sight[1] - y * sight[0]];
      const at = (a, b) => [x, y, z].slice(0, dim).map((v, i) => centres[k + i] + a * v + b * side[i]);
      const tip = at(0.5, 0);
      ends.push(...at(-0.5, 0), ...tip, ...at(0.15, 0.18), ...tip, ...at(0.15, -0.18), ...tip);
    }
    const shafts = Float32Array.from(ends);
    if (["points", "lines"].includes(sketch.kind)) return [pen(shafts, themed("ink"), 1.2)];
    return dim === 2 || isSliced ? cased(shafts, "white", 1) : [pen(shafts, "white", 1.2)];
  }
  function overlayTraces({ lines, arrows }) {
    const drawn = lines.flatMap((x) => {
      if (dim === 1) return lineTraces(x);
      if (x.shell) return shellTraces(x);
      const ends = inThisLayer(x.ends, 2 * dim, x.layers);
      return x.cased ? cased(ends, x.colour, x.width) : [pen(ends, x.colour, x.width)];
    });
    return [...drawn, ...arrows.flatMap(arrowTraces)];
  }
  const ghost = (shape, opacity) =>
    ({ type: "mesh3d", ...shape, color: data.missing, opacity, lighting: LIGHT });
  const fixed = [];
  if (sketch.kind === "lines") {
    const ends = Array.from(sketch.elements).flatMap((k) => [...sketch.vertices.slice(k * dim, (k + 1) * dim)]);
    fixed.push(pen(Float32Array.from(ends), "#777", 1));
  }
  if (data.unvisited.length) {
    const corners = Array.from({ length: data.unvisited.length / 12 }, (_, k) =>
      [0, 1, 2, 0, 2, 3].map((c) => 4 * k + c));
    fixed.push(ghost({ ...xyz(data.unvisited), ...ijk(Int32Array.from(corners.flat())) }, 1));
  }

  function sceneLayout() {
    const extents = [0, 1, 2].map((k) => (k < dim ? data.box[k][1] - data.box[k][0] : 0));
    const longest = Math.max(...extents) || 1, pad = (data.ticked ? 0.002 : 0.03) * longest;
    const even = !data.ticked || Math.min(...extents.slice(0, dim)) > longest / 8;
    const ratios = extents.map((x, k) => (even || k >= dim ? (x + 2 * pad) / longest : 1));
    const [right, up, towards] = data.camera ?? [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
    const reach = (unit) => ratios.reduce((sum, x, k) => sum + x * Math.abs(unit[k]), 0);
    // Plotly's parallel view is two units high.
    const wide = drawing.clientWidth / drawing.clientHeight;
    const zoom = (!data.ticked ? 2.1 : wide < 1 ? 1.35 : 1.6) / Math.max(reach(up), reach(right) / wide);
    const named = (values) => ({ x: values[0], y: values[1], z: values[2] });
    const scene = { aspectmode: "manual", aspectratio: named(ratios.map((x) => x * zoom)),
      dragmode: dim === 2 ? "pan" : "orbit",
      camera: { eye: named(towards.map((x) => 3 * x)), up: named(up), projection: { type: "orthographic" } } };
    ["xaxis", "yaxis", "zaxis"].forEach((name, k) => {
      const [low, high] = data.box[k] ?? [0, 0], margin = even || k >= dim ? pad : 0;
      scene[name] = { visible: data.ticked && k < dim, showspikes: false, nticks: 6, ...(dim === 2 ? { tickangle: 0 } : {}),
        range: [low - margin, high + margin], title: { text: plain(data.names[k] ?? "") } };
    });
    return { scene, margin: { l: 0, r: 0, t: 0, b: 0 } };
  }
  function chartLayout() {
    const axis = (k) => ({ title: { text: plain(data.names[k]) }, zeroline: false, constrain: "domain" });
    const layout = { margin: { t: 30 }, hovermode: dim === 1 ? "x" : "closest", xaxis: axis(0) };
    if (dim === 2) {
      const [width, height] = data.box.map(([low, high]) => high - low);
      const even = width < 5 * height && height < 5 * width;
      return { ...layout, yaxis: { ...axis(1), ...(even ? { scaleanchor: "x" } : {}) } };
    }
    const log = state.field.scale === "logarithmic";
    const [low, high] = scale().limits.map((x) => (log ? Math.log10(x) : x)), pad = (high - low) / 20;
    return { ...layout, yaxis2: { overlaying: "y", visible: false, fixedrange: true, range: [0, 1] },
      yaxis: { title: { text: plain(scale().label) }, type: log ? "log" : "linear",
        range: [low - pad, high + pad], exponentformat: "e" } };
  }
  const firstLayout = () => (isChart ? chartLayout() : sceneLayout());
  let layout = firstLayout();
  function dress() {
    const [ink, paper, rule] = ["ink", "paper", "rule"].map(themed), holder = layout.scene ?? layout;
    Object.assign(layout, { showlegend: false, paper_bgcolor: paper, plot_bgcolor: paper, font: { color: ink },
      modebar: { bgcolor: "rgba(0,0,0,0)", color: themed("faint"), activecolor: ink } });
    for (const name of ["xaxis", "yaxis", "zaxis"]) if (holder[name]) holder[name].gridcolor = rule;
    holder.annotations = data.overlays.flatMap((x) => (x.visible ? x.labels : [])).map(({ at, text, colour }) => ({
      x: at[0], ...(dim === 1 ? { y: 0.95, yref: "paper" } : { y: at[1] }), ...(isChart ? {} : { z: at[2] ?? 0 }),
      text: plain(text), showarrow: false, bgcolor: colour, bordercolor: "white", font: { color: "white" }, borderpad: 2 }));
  }

  // The read-out, and the mark on its cell.
  const withoutNoise = (x) => (Math.abs(x) < 1e-13 * size && !data.sites ? 0 : x);
  const coordinate = (row, k) => withoutNoise(data.origin[k] + data.positions[row * data.origin.length + k]);
  const siteOf = (row) => data.pictured.map((name, k) =>
    (data.sites ? data.sites[row * dim + k] : coordinate(row, data.axes.indexOf(name)) - data.centre[k]));
  function read() {
    const { row } = state, table = $("readout");
    table.replaceChildren();
    if (row === null) return add(add(table, "tr"), "td", "Point at a cell to read it. A click or a tap holds it.");
    const line = (name, ...texts) => {
      const cells = add(table, "tr");
      add(cells, "td", name);
      const values = add(cells, "td");
      texts.forEach((text, k) => {
        add(values, "span", text + (k < texts.length - 1 ? "," : ""));
        if (k < texts.length - 1) values.append(" ");
      });
    };
    line("cell", String(data.cells[row]));
    for (const field of [state.field, ...data.fields.filter((x) => x !== state.field)]) {
      const parts = field.vectors ? field.vectors.length / count : 0;
      const values = parts ? [...field.vectors.slice(row * parts, (row + 1) * parts)] : [valueOf(field, row)];
      line(field.name, ...values.map((x) => (field.whole ? String(x) : number(x))));
      if (field !== state.field) continue;
      if (field.scale === "free energy") line("free energy / kT", number(shown(row), 4));
      data.origin.forEach((at, k) => {
        const digits = 6 + Math.max(Math.ceil(Math.log10(Math.abs(at) / size)), 0);
        line(data.axes[k], number(coordinate(row, k), Math.min(digits, 15)));
      });
      if (data.sites) siteOf(row).forEach((x, k) => line(data.pictured[k], number(x + data.centre[k])));
    }
  }
  // In pixels of the drawing. Plotly has no public way to ask this.
  function pixelOf(row) {
    const site = siteOf(row), full = drawing._fullLayout;
    if (isChart) {
      const point = dim === 1 ? [site[0], shown(row)] : site;
      return [full.xaxis, full.yaxis].map((axis, k) => axis._offset + axis.d2p(point[k]));
    }
    const { glplot: { cameraParams: { model, view, projection } }, dataScale } = full.scene._scene;
    const times = (v, m) => [0, 1, 2, 3].map((i) => v.reduce((sum, x, j) => sum + m[4 * j + i] * x, 0));
    const [x, y, , w] = [model, view, projection].reduce(times, [...dataScale.map((s, k) => s * (site[k] ?? 0)), 1]);
    return [(1 + x / w) / 2 * drawing.clientWidth, (1 - y / w) / 2 * drawing.clientHeight];
  }
  function mark() {
    const pixel = state.row === null ? [NaN] : pixelOf(state.row);
    $("mark").hidden = !pixel.every(Number.isFinite);
    Object.assign($("mark").style, { left: `${pixel[0]}px`, top: `${pixel[1]}px` });
  }
  function choose(row) {
    state.row = row >= 0 ? row : null;
    read();
    mark();
  }
  // The cell in the same place of the slice that is now shown.
  function inThisSlice(row) {
    if (row === null) return null;
    const site = siteOf(row), found = rowAt(sketch.edges.map((edges, k) =>
      (k === state.axis || k > 2 ? state.places[k] : Math.max(edges.findLastIndex((x) => x < site[k]), 0))));
    return found >= 0 ? found : null;
  }
  function followSlice() {
    state.pinned = inThisSlice(state.pinned);
    state.row = inThisSlice(state.row);
  }

  // The buttons. Plotly's own would leave out the bar, and forget which way is up.
  async function download() {
    const sharp = 2, [width, height] = [drawing.clientWidth, drawing.clientHeight], picture = new Image();
    picture.src = await Plotly.toImage(drawing, { format: "png", width, height, scale: sharp });
    await picture.decode();
    const canvas = Object.assign(document.createElement("canvas"),
      { width: sharp * width, height: sharp * (height + (dim === 1 ? 0 : 70)) });
    const brush = canvas.getContext("2d"), [left, length] = [0.2 * width, 0.6 * width];
    brush.scale(sharp, sharp);
    brush.fillStyle = themed("paper");
    brush.fillRect(0, 0, width, height + 70);
    brush.drawImage(picture, 0, 0, width, height);
    const colours = brush.createLinearGradient(left, 0, left + length, 0);
    for (const [at, colour] of colourStops()) colours.addColorStop(at, colour);
    brush.fillStyle = colours;
    brush.fillRect(left, height + 6, length, 16);
    Object.assign(brush, { fillStyle: themed("ink"), font: "14px sans-serif", textAlign: "center" });
    for (const tick of ticks()) brush.fillText(number(tick, 12), left + length * along(tick), height + 39);
    brush.fillText(scale().label, width / 2, height + 60);
    Object.assign(document.createElement("a"), { href: canvas.toDataURL(), download: "view.png" }).click();
  }
  let views = 0; // a new number makes Plotly forget the user's turning and zooming
  function home() {
    layout = firstLayout();
    views += 1;
    draw();
  }
  const CONFIG = { responsive: true, displaylogo: false, showSendToCloud: false,
    modeBarButtonsToRemove: ["toImage", "resetCameraDefault3d", "resetCameraLastSave3d", "resetScale2d",
      "autoScale2d", "select2d", "lasso2d", "tableRotation"],
    modeBarButtonsToAdd: [{ name: "home", title: "Reset the view", icon: Plotly.Icons.home, click: home },
      { name: "download", title: "Download the picture", icon: Plotly.Icons.camera, click: download }] };

  // Drawing, and the controls.
  let busy = false, wanted = false;
  async function draw() {
    wanted = true;
    if (busy) return; // a slider asks far more often than a large mesh can be drawn
    for (busy = true; wanted;) {
      wanted = false;
      document.body.dataset.state = "drawing";
      if (dim === 1) layout = chartLayout();
      for (const x of data.overlays) x.control.hidden = (x.state ?? state.field.state) !== state.field.state;
      const overlays = data.overlays.filter((x) => x.visible && !x.control.hidden);
      const others = [...fixed, ...overlays.flatMap(overlayTraces)];
      const traces = [{ ...body(), hoverinfo: "none" }, ...others.map((x) => ({ ...x, hoverinfo: "skip" }))];
      drawBar();
      read();
      if (data.times) $("time-text").textContent = number(data.times[state.step]);
      dress();
      layout.uirevision = views + 1;
      await Plotly.react(drawing, traces, layout, CONFIG);
      await new Promise((resume) => setTimeout(resume));
    }
    busy = false;
    mark();
    document.body.dataset.state = "ready";
  }
  function offer(id, names, chosen, take) {
    $(id).replaceChildren();
    for (const name of names) add($(id), "option", name);
    $(id).selectedIndex = chosen;
    $(id).onchange = () => { take($(id).selectedIndex); draw(); };
  }
  function offerScales() {
    const names = Object.keys(state.field.scales);
    offer("scale", names, names.indexOf(state.field.scale), (k) => { state.field.scale = names[k]; });
  }
  function offerSlices() {
    $("slices").replaceChildren();
    sketch.edges.forEach((edges, axis) => {
      if (axis < 3 && axis !== state.axis) return;
      const label = add($("slices"), "label"), text = add(label, "span"), input = add(label, "input");
      const tell = () => {
        text.textContent = `${data.names[axis] ?? data.axes[axis]} = ${number(middle(axis, state.places[axis]), 4)}`;
      };
      Object.assign(input, { type: "range", autocomplete: "off", id: axis < 3 ? "slice" : `slice-${axis}`, min: 0,
        max: edges.length - 2, value: state.places[axis] });
      input.oninput = () => { state.places[axis] = Number(input.value); followSlice(); tell(); draw(); };
      tell();
    });
  }

  $("title").textContent = data.title;
  $("summary").textContent = data.summary;
  for (const note of data.notes) add($("notes"), "li", note);
  document.querySelector("figcaption").hidden = dim === 1;
  offer("field", data.fields.map((x) => x.name), 0, (k) => { state.field = data.fields[k]; offerScales(); });
  offerScales();
  if (data.times) {
    $("time-control").hidden = false;
    $("time").max = data.times.length - 1;
    $("time").oninput = () => { state.step = Number($("time").value); draw(); };
  }
  if (sketch.kind === "voxels" && dim === 3) {
    $("axis-control").hidden = false;
    offer("axis", data.names, state.axis, (k) => { state.axis = k; followSlice(); offerSlices(); });
    offerSlices();
  }
  for (const overlay of data.overlays) {
    const label = add($("overlays"), "label"), input = add(label, "input");
    Object.assign(input, { type: "checkbox", autocomplete: "off", checked: overlay.visible });
    input.onchange = () => { overlay.visible = input.checked; draw(); };
    add(label, "span", overlay.name);
    overlay.control = label;
  }
  await draw();
  let pressed = null, isTapping = false;
  const rowUnder = ({ points: [point] }) => (point?.curveNumber === 0 ? state.rowOf(point) : -1);
  function hold(row) {
    choose(row);
    state.pinned = state.row;
  }
  drawing.on("plotly_hover", (event) => {
    const row = rowUnder(event);
    if (!busy && row >= 0 && row !== state.row) (isTapping ? hold : choose)(row);
  });
  drawing.on("plotly_unhover", () => {
    if (!busy && state.row !== state.pinned) choose(state.pinned ?? -1);
  });
  drawing.on("plotly_click", (event) => (isChart || isTapping) && hold(rowUnder(event)));
  drawing.addEventListener("pointerdown", (event) => { pressed = event; isTapping = false; }, true);
  drawing.addEventListener("pointermove", () => { isTapping = false; }, true);
  // In a scene, Plotly takes a turn for a click too, and may miss a short tap.
  addEventListener("pointerup", async ({ clientX, clientY, pointerType }) => {
    const isClick = pressed && Math.hypot(clientX - pressed.clientX, clientY - pressed.clientY) < 8;
    const target = pressed?.target;
    pressed = null;
    if (isChart || !isClick || target.closest(".modebar")) return;
    if (pointerType === "mouse") return hold(state.row ?? -1);
    hold(-1);
    isTapping = true;
    for (const nudge of [2, 1, 0]) { // a mouse in the finger's place
      await new Promise((resume) => setTimeout(resume, 60));
      target.dispatchEvent(new MouseEvent("mousemove", { clientX: clientX + nudge, clientY, bubbles: true }));
    }
  }, true);
  drawing.on("plotly_relayouting", () => requestAnimationFrame(mark));
  drawing.on("plotly_relayout", () => requestAnimationFrame(mark));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
  // After Back, a browser may put a control where it was left.
  addEventListener("pageshow", () => setTimeout(() => { $("time").value = state.step; }));
  $("time").value = state.step;
})().catch((error) => {
  document.body.dataset.state = "failed";
  document.getElementById("summary").textContent = `This page could not be drawn: ${error}`;
  throw error;
});
