// What the browser does by itself: keys, the address, copying, downloads, and coming back after a lost connection.
window.raresim = {
  model(name) {
    return [...Bokeh.documents[0]._all_models.values()].find((model) => model.name == name)
  },

  listen(inbox, address) {
    let count = 0
    document.addEventListener("keydown", (event) => {
      const target = event.composedPath()[0]
      const editing = target.matches?.("input, textarea, [role=combobox], [role=menuitem], [role=option]")
      const pressing = event.key == " " && target.matches?.("button, [role=button], summary")
      if (editing || pressing || event.ctrlKey || event.metaKey || event.altKey) return
      if ([" ", "s", "r", "p", "ArrowLeft", "ArrowRight"].includes(event.key)) {
        event.preventDefault()
        inbox.tags = [event.key, ++count]
      }
    })
    this.locate(address)
  },

  locate(address) {
    if (address.tags.length) history.replaceState(null, "", location.pathname + address.tags[0])
  },

  // The address holds all settings, so reloading it is all that reconnecting takes.
  async reconnect() {
    for (;;) {
      await new Promise((resolve) => setTimeout(resolve, 1000))
      const answer = await fetch("static/js/bokeh.min.js", { method: "HEAD", cache: "no-store" }).catch(() => null)
      if (answer?.ok) return location.reload()
    }
  },

  // A page that is served to a room over plain HTTP has no navigator.clipboard.
  copy(button) {
    const area = button.parentElement.querySelector("textarea")
    area.select()
    navigator.clipboard ? navigator.clipboard.writeText(area.value).catch(() => {}) : document.execCommand("copy")
    button.nextElementSibling.textContent = " Copied."
  },

  csv(plot) {
    const text = (value) => `"${(/^\s*[-=+@]/.test(value) ? "'" : "") + value.replaceAll('"', '""')}"`
    const number = (value) => (Number.isFinite(value) ? +value.toPrecision(7) : "")
    const heading = (axis) => (axis.tags[0] ?? "") + (axis.axis_label || "level")
    const rows = [["series", heading(plot.below[0]), heading(plot.left[0]), "value"].map(text)]
    for (const { data_source, name, visible } of plot.renderers) {
      const { x, y, image, dw, dh, value, under } = data_source.data
      const label = text(name ?? data_source.name ?? "")
      if (!visible || x == null || label == '"handles"') continue
      if (image == null) x.forEach((_, i) => rows.push([label, ...[x[i], y[i], (value ?? under)?.[i]].map(number)]))
      else if (image.length) {
        const [height, width] = image[0].shape
        const [low, band, bands] = data_source.tags
        const stride = Math.ceil(width / 140)
        for (let i = 0; i < height; i += stride)
          for (let j = 0; j < width; j += stride) {
            const shade = image[0][i * width + j]
            const place = [x[0] + (dw[0] * (j + 0.5)) / width, y[0] + (dh[0] * (i + 0.5)) / height]
            rows.push([label, ...[...place, shade < bands ? low + band * (shade + 0.5) : NaN].map(number)])
          }
      }
    }
    return new Blob(["\ufeff", rows.join("\n"), "\n"], { type: "text/csv" })
  },

  async download(id, kind) {
    const plot = Bokeh.documents[0].get_model_by_id(id)
    const blob = kind == "csv" ? this.csv(plot) : await Bokeh.index.find_one(plot).export(kind).to_blob()
    const link = document.createElement("a")
    Object.assign(link, { href: URL.createObjectURL(blob), download: `${plot.name.replace(/\W+/g, "-")}.${kind}` })
    link.click()
    setTimeout(() => URL.revokeObjectURL(link.href), 10000)
  },
}
