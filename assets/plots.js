// What every plot does under the pointer, in the browser alone: pan, zoom, reset, numbers, and handles to drag.
// Bokeh's tools would each be a model on the server, and its pan cannot share a plot with its handles.
window.plots = Object.assign(window.plots ?? {}, {
  REACH: 15, // pixels from a handle within which it is caught
  HOLD: 250, // ms that a finger must rest on a handle to catch it
  watched: new WeakSet(),
  moved: new WeakSet(), // ranges that the reader has panned or zoomed

  byId: (id) => Bokeh.documents[0].get_model_by_id(id),
  ranges: (plot) => [plot.x_range, plot.y_range, ...Object.values(plot.extra_y_ranges)],
  source: (plot, name) => plot.renderers.find((one) => one.data_source.name == name)?.data_source,
  setRange: (range, start, end) => range.setv({ start, end }, { sync: false }),

  shown() {
    const all = [...(window.Bokeh?.documents[0]?.all_models ?? [])]
    return all.filter((model) => model.renderers && model.below && Bokeh.index.find_one(model)?.el.offsetWidth)
  },

  // Each has a name, x and y. One source holds many curves, a row for each.
  layers(plot) {
    return plot.renderers.flatMap(({ data_source: { name, data }, y_range_name: axis }) =>
      data.xs ? data.xs.map((x, row) => ({ name: data.name[row], x, y: data.ys[row], axis })) : { ...data, name, axis },
    )
  },

  layer(name) {
    return this.shown().flatMap(this.layers).find((layer) => layer.name == name)
  },

  // A plot has a new size, or has just appeared.
  settle(plot) {
    if (!this.watched.has(plot)) {
      this.watched.add(plot)
      for (const { properties } of this.ranges(plot))
        for (const end of [properties.reset_start, properties.reset_end]) end.change.connect(() => this.home(plot))
    }
    if (!this.moved.has(plot.x_range)) this.home(plot)
    else if (plot.tags.includes("equal")) this.equalise(plot)
  },

  home(plot) {
    for (const range of this.ranges(plot)) {
      this.moved.delete(range)
      this.setRange(range, range.reset_start ?? range.start, range.reset_end ?? range.end)
    }
    if (plot.tags.includes("equal")) this.equalise(plot)
  },

  reset(id) {
    this.home(this.byId(id))
  },

  equalise({ x_range: across, y_range: up, inner_width: width, inner_height: height }) {
    if (!(width > 0 && height > 0)) return
    const unit = Math.max((across.end - across.start) / width, (up.end - up.start) / height)
    for (const [range, pixels] of [[across, width], [up, height]]) {
      const middle = (range.start + range.end) / 2
      this.setRange(range, middle - (unit * pixels) / 2, middle + (unit * pixels) / 2)
    }
  },

  // Where an event is in a plot, as shares of the frame from its lower left corner.
  place(view, event) {
    const canvas = view.canvas_view.el.getBoundingClientRect(), frame = view.frame.bbox
    const across = (event.clientX - canvas.left - frame.left) / frame.width
    return [across, 1 - (event.clientY - canvas.top - frame.top) / frame.height]
  },

  under(event) {
    const path = event.composedPath()
    if (!path[0].matches?.(".bk-events")) return null
    const view = [...Bokeh.index.all_views()].find((one) => one.frame && one.canvas_view && path.includes(one.el))
    const place = view && this.place(view, event)
    return place?.every((share) => share >= 0 && share <= 1) ? { view, plot: view.model, place } : null
  },

  at: (range, share) => range.start + share * (range.end - range.start),

  // Ranges after the first are vertical.
  move(plot, change) {
    this.ranges(plot).forEach((range, n) => {
      this.moved.add(range)
      this.setRange(range, ...change(Math.min(n, 1)).map((share) => this.at(range, share)))
    })
  },

  handleAt({ view, plot, place }) {
    const { x, y } = this.source(plot, "handles")?.data ?? { x: [] }
    const { x_scale, y_scale } = view.frame
    const pointer = [x_scale.compute(this.at(plot.x_range, place[0])), y_scale.compute(this.at(plot.y_range, place[1]))]
    const gaps = Array.from(x, (_, n) => Math.hypot(x_scale.compute(x[n]) - pointer[0], y_scale.compute(y[n]) - pointer[1]))
    return Math.min(...gaps) <= this.REACH ? gaps.indexOf(Math.min(...gaps)) : null
  },

  number(value, width) {
    const digits = Math.min(Math.max(3 + Math.floor(Math.log10(Math.abs(value) / width)), 1), 12)
    const rounded = Math.abs(value) < width / 500 ? 0 : +value.toPrecision(digits)
    const isShort = rounded == 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6)
    return (isShort ? `${rounded}` : rounded.toExponential().replace("+", "")).replaceAll("-", "−")
  },

  reading(axis, range, share) {
    if (axis == null || !axis.visible || axis.major_label_text_alpha == 0) return []
    const value = this.at(range, share), power = Math.floor(value)
    const text = axis.tags[0] ? `${(10 ** (value - power)).toFixed(1)}e${power}` : this.number(value, range.end - range.start)
    return [`${axis.axis_label || axis.name || "level"}: ${text.replace("-", "−")}`]
  },

  shadeAt(plot, place) {
    const source = this.source(plot, "backdrop")
    if (!source?.data.image.length) return []
    const { image: [image], x, y, dw, dh } = source.data, [low, band, bands, title] = source.tags
    const across = (this.at(plot.x_range, place[0]) - x[0]) / dw[0], up = (this.at(plot.y_range, place[1]) - y[0]) / dh[0]
    const [height, width] = image.shape
    const shade = image[Math.floor(up * height) * width + Math.floor(across * width)]
    if (!(across >= 0 && across < 1 && shade < bands)) return []
    const [from, to] = [shade, shade + 1].map((edge) => this.number(low + band * edge, band * bands))
    return [`${title || "shade"}: ${shade == bands - 1 ? `over ${from}` : shade == 0 ? `under ${to}` : `${from} to ${to}`}`]
  },

  read(found, event) {
    this.tip ??= document.body.appendChild(Object.assign(document.createElement("output"), { className: "read-out" }))
    if (found == null) return void (this.tip.style.display = "none")
    const { plot, place } = found
    this.tip.textContent = [
      ...this.reading(plot.below[0], plot.x_range, place[0]),
      ...this.reading(plot.left[0], plot.y_range, place[1]),
      ...this.reading(plot.right[0], plot.extra_y_ranges.right, place[1]),
      ...this.shadeAt(plot, place),
    ].join("\n")
    const across = event.clientX > innerWidth - 220 ? "calc(-100% - 14px)" : "14px"
    const down = event.clientY > innerHeight - 90 ? "calc(-100% - 14px)" : "14px"
    this.tip.style.cssText = `position: fixed; z-index: 2000; left: ${event.clientX}px; top: ${event.clientY}px;
      transform: translate(${across}, ${down}); padding: 2px 6px; border-radius: 4px; pointer-events: none;
      font: 12px/1.35 Roboto, sans-serif; white-space: pre; color: white; background: #1b2430d9`
  },

  // An upright line at x through every plot on this range. With no x, none.
  showCursor(range, x) {
    this.cursor ??= document.body.appendChild(document.createElement("div"))
    const views = x == null ? [] : [...Bokeh.index.all_views()].filter((one) => one.canvas_view && one.model.x_range == range)
    const lines = views.filter((view) => view.el.offsetWidth).map(({ canvas_view, frame }) => {
      const canvas = canvas_view.el.getBoundingClientRect(), line = raresim.element("div", { className: "cursor" })
      const [left, top] = [canvas.left + frame.x_scale.compute(x), canvas.top + frame.bbox.top]
      Object.assign(line.style, { left: `${left}px`, top: `${top}px`, height: `${frame.bbox.height}px` })
      return line
    })
    this.cursor.replaceChildren(...lines)
  },

  // A finger scrolls the page, unless it first rests on a handle. A tap reads the numbers.
  press(event) {
    this.showCursor()
    const found = event.button == 0 && this.under(event), handle = found && this.handleAt(found)
    if (found && (handle != null || event.pointerType != "touch")) this.drag = { ...found, handle, hasMoved: false, since: event.timeStamp }
    if (event.pointerType == "touch") this.read(found || null, event)
  },

  point(event) {
    if (this.drag == null) {
      const found = this.under(event)
      if (found) event.composedPath()[0].style.cursor = this.handleAt(found) == null ? "crosshair" : "grab"
      return this.read(found, event)
    }
    const { view, plot, place: last, handle } = this.drag, place = this.place(view, event)
    const shift = [last[0] - place[0], last[1] - place[1]]
    if (!this.drag.hasMoved && Math.hypot(shift[0] * plot.inner_width, shift[1] * plot.inner_height) < 4) return
    if (event.pointerType == "touch" && event.timeStamp - this.drag.since < this.HOLD) return void (this.drag = null)
    Object.assign(this.drag, { place, hasMoved: true })
    view.canvas_view.events_el.style.cursor = "grabbing"
    if (handle == null) this.move(plot, (side) => [shift[side], 1 + shift[side]])
    else {
      const source = this.source(plot, "handles")
      source.data.x[handle] = this.at(plot.x_range, Math.min(Math.max(place[0], 0), 1))
      source.data.y[handle] = this.at(plot.y_range, Math.min(Math.max(place[1], 0), 1))
      source.change.emit()
    }
    this.read(this.drag, event)
  },

  release() {
    const { plot, handle, hasMoved } = this.drag ?? {}
    this.drag = null
    if (!hasMoved || handle == null) return
    const source = this.source(plot, "handles")
    source.tags = [handle, source.data.x[handle], source.data.y[handle], Date.now()]
  },

  // Where the page itself scrolls, the wheel zooms only with Ctrl, which is also what a pinch sends.
  wheel(event) {
    const found = this.under(event)
    const scrolls = (one) => one.scrollHeight > one.clientHeight + 8 && /auto|scroll/.test(getComputedStyle(one).overflowY)
    if (found == null || (!event.ctrlKey && event.composedPath().some(scrolls))) return
    event.preventDefault()
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1)
    const factor = Math.exp(Math.min(Math.max(pixels, -200), 200) / 500)
    this.move(found.plot, (side) => [0, 1].map((end) => found.place[side] + factor * (end - found.place[side])))
    this.read(found, event)
  },
})

for (const [name, listener] of Object.entries({
  pointerdown: (event) => plots.press(event),
  pointermove: (event) => plots.point(event),
  pointerup: () => plots.release(),
  pointercancel: () => (plots.release(), plots.read(null)),
  touchmove: (event) => plots.drag && event.preventDefault(),
  wheel: (event) => plots.wheel(event),
  dblclick: (event) => plots.under(event) && plots.home(plots.under(event).plot),
}))
  document.addEventListener(name, listener, { passive: false }) // after Bokeh's own, which reset the cursor
document.addEventListener("scroll", () => (plots.showCursor(), plots.read(null)), true)
document.documentElement.addEventListener("pointerleave", (event) => event.pointerType == "touch" || plots.read(null))
