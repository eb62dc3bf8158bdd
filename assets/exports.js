// A plot as a file: SVG or PNG with its title and legend, or its data as CSV.
window.plots = Object.assign(window.plots ?? {}, {
  PNG_WIDTH: 2400,

  csv(plot) {
    const text = (value) => `"${(/^\s*[-=+@]/.test(value) ? "'" : "") + value.replaceAll('"', '""')}"`
    const number = (value) => (Number.isFinite(value) ? +value.toPrecision(7) : "")
    const heading = (axis) => (axis.tags[0] ?? "") + (axis.axis_label || "level")
    const rows = [["series", heading(plot.below[0]), heading(plot.left[0]), "value"].map(text)]
    for (const { name, x, y, image, dw, dh, value, text: words } of this.layers(plot)) {
      if (words != null || name == "handles" || name == "current level") continue
      const add = (...numbers) => rows.push([text(name), ...numbers.map(number)])
      if (image == null) x.forEach((_, i) => add(x[i], y[i], value?.[i]))
      else if (image.length) {
        const [height, width] = image[0].shape
        const [low, band, bands] = this.source(plot, name).tags
        const stride = Math.ceil(width / 140)
        for (let i = 0; i < height; i += stride)
          for (let j = 0; j < width; j += stride) {
            const shade = image[0][i * width + j]
            const place = [x[0] + (dw[0] * (j + 0.5)) / width, y[0] + (dh[0] * (i + 0.5)) / height]
            add(...place, shade < bands ? low + band * (shade + 0.5) : NaN)
          }
      }
    }
    return new Blob(["\ufeff", rows.join("\n"), "\n"], { type: "text/csv" })
  },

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
    const whole = this.element(null, "svg", { width, height: height + top, viewBox: `0 0 ${width} ${height + top}` })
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
    const legend = button.closest(".legend"), blob = await this[kind](this.byId(id), legend)
    const name = legend.querySelector("b").textContent.replace(/\W+/g, "-").replace(/^-|-$/g, "") || "figure"
    raresim.save(`${name}.${kind}`, blob)
  },
})
