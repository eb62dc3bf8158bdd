// A plot as a file: SVG or PNG with its title, legend and axis labels. Its CSV comes from the server.
window.plots = Object.assign(window.plots ?? {}, {
  PNG_WIDTH: 2400,

  element(parent, tag, attributes, text = "") {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag)
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value)
    made.textContent = text
    return parent?.appendChild(made) ?? made
  },

  swatch(parent, { shape, colors }, x, y, width) {
    const parts = colors.split(" ")
    if (shape == "dot") return this.element(parent, "circle", { cx: x + width / 2, cy: y, r: 3.5, fill: parts[0] })
    const height = { area: 10, heat: 8, families: 4, bold: 3 }[shape] ?? 1.8
    const dashes = { dashed: "5 3", dotted: "2 2" }[shape] ?? "none"
    parts.forEach((stroke, n) => {
      const [x1, x2] = [n, n + 1].map((end) => x + (end * width) / parts.length)
      this.element(parent, "line", { x1, x2, y1: y, y2: y, stroke, "stroke-width": height, "stroke-dasharray": dashes })
    })
  },

  // The title and the entries stand where they do on the screen, so they wrap as they do there.
  async svg(plot, legend) {
    const view = Bokeh.index.find_one(plot), { width, height } = view.bbox, box = legend.getBoundingClientRect()
    const top = Math.ceil(box.height) + 10
    // On the page, the plots of a stack share one label, and the legend names a right-hand axis.
    const [[below], [right]] = [plot.below, plot.right], row = 1.5 * parseFloat(below.axis_label_text_font_size)
    const [under, beside] = [below, right].map((axis) => (axis?.visible && !axis.axis_label && axis.name) || "")
    const sample = legend.parentNode.querySelector(".sample")?.textContent ?? ""
    const size = { width: width + row * !!beside, height: top + height + row * (!!under + !!sample) }
    const whole = this.element(null, "svg", { ...size, viewBox: `0 0 ${size.width} ${size.height}` })
    this.element(whole, "rect", { width: "100%", height: "100%", fill: plot.border_fill_color })
    for (const entry of legend.querySelectorAll("b, span")) {
      const { color, fontSize, fontWeight, fontFamily, lineHeight } = getComputedStyle(entry)
      const place = entry.getBoundingClientRect(), swatch = entry.querySelector("i")?.offsetWidth
      const x = place.left - box.left + 6, y = place.top - box.top + 6 + parseFloat(lineHeight) / 2
      if (swatch) this.swatch(whole, entry.dataset, x, y, swatch)
      const type = { fill: color, "font-size": fontSize, "font-weight": fontWeight, "font-family": fontFamily }
      const start = x + (swatch ? swatch + 4 : 0)
      // The length is fixed, since whoever opens the file may not have the page's font.
      const length = { textLength: place.width - (start - x), lengthAdjust: "spacingAndGlyphs" }
      this.element(whole, "text", { x: start, y, "dominant-baseline": "central", ...type, ...length }, entry.textContent)
    }
    const drawn = await (await view.export("svg").to_blob()).text()
    const picture = new DOMParser().parseFromString(drawn, "image/svg+xml").documentElement
    this.element(whole, "g", { transform: `translate(0 ${top})` }).append(picture)
    const write = (text, axis, place) => {
      const type = { "font-size": axis.axis_label_text_font_size, "font-family": axis.axis_label_text_font }
      if (text) this.element(whole, "text", { fill: axis.axis_label_text_color, "dominant-baseline": "central", ...type, ...place }, text)
    }
    const { hcenter, vcenter } = view.frame.bbox, centred = { "text-anchor": "middle" }
    write(under, below, { x: hcenter, y: top + height + row / 3, ...centred })
    write(beside, right ?? below, { transform: `translate(${width + row / 3} ${top + vcenter}) rotate(-90)`, ...centred })
    write(sample, below, { x: 6, y: size.height - row / 2, "font-style": "italic" })
    return new Blob([new XMLSerializer().serializeToString(whole)], { type: "image/svg+xml" })
  },

  async png(plot, legend) {
    const image = Object.assign(new Image(), { src: URL.createObjectURL(await this.svg(plot, legend)) })
    await image.decode()
    const canvas = new OffscreenCanvas(this.PNG_WIDTH, Math.round((this.PNG_WIDTH * image.height) / image.width))
    canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height)
    URL.revokeObjectURL(image.src)
    return canvas.convertToBlob()
  },

  async download(id, kind, button) {
    if (kind == "csv") return raresim.tell("csv", id)
    const legend = button.closest(".legend"), blob = await this[kind](this.byId(id), legend)
    const name = legend.querySelector("b").textContent.replace(/\W+/g, "-").replace(/^-|-$/g, "") || "figure"
    raresim.save(`${name}.${kind}`, blob)
  },
})
