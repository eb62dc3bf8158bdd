// Draws the parts of `app/controls/parts.py`. Each maker returns an element with an `update(part, settled)`.
;(() => {
  const PAUSE = 900 // ms without a key, after which a text takes effect
  const PIECE = 3_000_000 // bytes of an upload in one message
  const MAX_UPLOAD = 16_000_001 // the server refuses this many
  const ICONS = {
    play: "M7 4v16l13-8z",
    pause: "M8 5v14M16 5v14",
    again: "M20 5v5h-5M20 10a8.3 8.3 0 1 0 0 5",
    step: "M5 5v14l10-7zM19 5v14",
    reset: "M19 5v14L9 12zM5 5v14",
    undo: "M9 14L4 9l5-5M4 9h10a5.5 5.5 0 0 1 0 11h-3",
    redo: "M15 14l5-5-5-5M20 9H10a5.5 5.5 0 0 0 0 11h3",
  }
  const { element } = raresim
  let ids = 0

  function setText(node, text = "") {
    if (node.textContent != text) node.textContent = text
  }

  function setHtml(node, html = "") {
    if (node.shown != html) node.innerHTML = node.shown = html
  }

  // Elements are kept by key, so that the one in use keeps its focus.
  function fill(box, parts, send, settled) {
    const old = new Map([...box.children].map((child) => [child.key, child]))
    const children = parts.map((part) => {
      const child = old.get(part.key) ?? MAKERS[part.type]((value, more) => send(part.key, value, more), send)
      old.delete(part.key)
      child.base ??= child.className
      return Object.assign(child, { key: part.key, className: `${child.base} ${part.look ?? ""}` })
    })
    for (const child of old.values()) child.remove()
    children.forEach((child, place) => {
      if (box.children[place] != child) box.insertBefore(child, box.children[place] ?? null)
      child.update(parts[place], settled)
    })
  }

  function field(control, ...beside) {
    control.id = `control-${++ids}`
    const label = element("label", { htmlFor: control.id })
    const help = element("p", { className: "help", hidden: true })
    const explain = element("button", { ariaLabel: "Explain", tabIndex: -1, onclick: () => (help.hidden = !help.hidden) })
    const entry = element("div", { className: "entry" }, control, ...beside)
    const box = element("div", { className: "field" }, element("div", { className: "label" }, label, explain), entry, help)
    box.describe = (part) => {
      setText(label, part.label)
      setText(help, part.help)
      explain.title = control.ariaDescription = part.help ?? ""
      explain.hidden = !part.help
      control.disabled = part.disabled
    }
    return box
  }

  function slider(area, send) {
    const range = element("input", { type: "range", min: 0, max: 100 })
    let low, high, log, epoch
    let moving = false
    function slide(last) {
      const at = low + ((high - low) * range.value) / 100
      const digits = Math.max(0, 2 - Math.floor(Math.log10(high - low)))
      area.value = log ? +(10 ** at).toPrecision(2) : digits > 20 ? +at.toPrecision(3) : +at.toFixed(digits)
      // While the server is behind, only the last place counts.
      if (last || range.settled) send(area.value, { continues: moving })
      moving = !last && (moving || range.settled)
      range.settled = false
    }
    range.oninput = () => slide(false)
    range.onchange = () => slide(true)
    range.fit = ({ label, slider: [newEpoch, ends, isLog] }, settled) => {
      Object.assign(range, { ariaLabel: `${label} slider`, settled })
      const value = (log = isLog) ? Math.log10(area.value) : +area.value
      if (moving || !settled || !Number.isFinite(value)) return
      if (epoch != newEpoch || !(low <= value && value <= high)) {
        const reach = log ? 1 : Math.abs(value) || 1
        ;[low, high] = ends ?? [value - reach, value + reach]
        ;[low, high, epoch] = [Math.min(low, value), Math.max(high, value), newEpoch]
      }
      range.value = (100 * (value - low)) / (high - low)
    }
    return range
  }

  function Text(send) {
    const area = element("textarea", { rows: 1, spellcheck: false, autocapitalize: "off" })
    const error = element("p", { className: "error", role: "alert" })
    const box = field(area)
    let part, range, timer, dirty
    function grow() {
      if (CSS.supports("field-sizing", "content") || !area.offsetWidth) return
      area.style.height = "auto"
      area.style.height = `${area.scrollHeight + 2}px`
    }
    function commit() {
      clearTimeout(timer)
      if (dirty) send(area.value)
      dirty = false
    }
    area.oninput = () => {
      dirty = true
      raresim.commit = commit
      clearTimeout(timer)
      if (!part.waits) timer = setTimeout(commit, PAUSE)
      grow()
    }
    area.onblur = commit
    area.onkeydown = (event) => {
      if (event.key != "Enter" || event.isComposing || (part.has_lines && !event.ctrlKey)) return
      event.preventDefault()
      commit()
    }
    box.append(error)
    box.update = (given, settled) => {
      box.describe((part = given))
      if (part.leads) raresim.leadingField = box
      if (settled && !dirty && area.value != (part.value ?? "")) area.value = part.value ?? ""
      Object.assign(area, { placeholder: part.placeholder ?? "", ariaInvalid: `${!!part.error}` })
      if (part.error && !error.textContent) requestAnimationFrame(() => error.scrollIntoView({ block: "nearest" }))
      setText(error, part.error)
      if (part.slider && !range) area.after((range = slider(area, send)))
      range?.fit(part, settled)
      grow()
    }
    return box
  }

  function Select(send) {
    const select = element("select", { onchange: () => send(select.value) })
    const box = field(select)
    box.update = (part, settled) => {
      box.describe(part)
      const listed = JSON.stringify(part.options)
      if (select.listed != listed) select.replaceChildren(...part.options.map((title) => new Option(title, title)))
      if (settled || select.listed != listed) select.value = part.value ?? ""
      select.listed = listed
    }
    return box
  }

  function Button(send) {
    const label = element("span")
    const button = element("button", { onclick: () => send() }, label)
    button.update = (part) => {
      setText(label, part.label)
      Object.assign(button, { disabled: part.disabled, ariaPressed: part.pressed ?? null, title: part.help ?? "" })
      if (!part.icon) return
      if (button.firstChild == label) button.insertAdjacentHTML("afterbegin", '<svg viewBox="0 0 24 24"><path/></svg>')
      button.querySelector("path").setAttribute("d", ICONS[part.icon])
    }
    return button
  }

  function Card(send) {
    const [picture, label, help] = [element("div"), element("span"), element("small")]
    const card = element("button", { className: "card", onclick: () => send() }, picture, label, help)
    card.update = (part) => {
      setHtml(picture, part.picture)
      setText(label, (card.ariaLabel = part.label))
      setText(help, (card.title = part.help ?? ""))
    }
    return card
  }

  function Upload(send) {
    const [label, input] = [element("span"), element("input", { type: "file" })]
    const encoded = (blob) =>
      new Promise((resolve) => {
        const reader = Object.assign(new FileReader(), { onload: () => resolve(reader.result.split(",")[1] ?? "") })
        reader.readAsDataURL(blob)
      })
    input.onchange = async () => {
      const file = input.files[0]?.slice(0, MAX_UPLOAD)
      for (let at = 0; file && (at == 0 || at < file.size); at += PIECE)
        send(await encoded(file.slice(at, at + PIECE)), { more: at + PIECE < file.size })
      input.value = "" // so that the same file can be opened again
    }
    const box = element("label", { className: "upload" }, label, input)
    box.update = (part) => setText(label, part.label)
    return box
  }

  function Copyable() {
    const [area, status] = [element("textarea", { readOnly: true }), element("span", { role: "status" })]
    // A page that is served to a room over plain HTTP has no navigator.clipboard.
    function copy() {
      area.select()
      navigator.clipboard ? navigator.clipboard.writeText(area.value).catch(() => {}) : document.execCommand("copy")
      status.textContent = " Copied."
    }
    const button = element("button", { onclick: copy })
    const box = element("div", { className: "copyable" }, area, button, status)
    box.update = (part) => {
      setText(button, (area.ariaLabel = part.label))
      area.value = part.text
    }
    return box
  }

  function container(tag, className, heading, sendAny, describe) {
    const parts = element("div", { className: "parts" })
    const box = element(tag, { className }, heading, parts)
    box.update = (part, settled) => {
      describe(part, parts)
      fill(parts, part.parts, sendAny, settled)
    }
    return box
  }

  function Group(_, sendAny) {
    const heading = element("h3")
    return container("div", "", heading, sendAny, (part) => {
      setText(heading, part.label)
      heading.hidden = !part.label
    })
  }

  function Section(_, sendAny) {
    const button = element("button", { ariaExpanded: "false" })
    const summary = element("p", { className: "note summary", onclick: () => button.click() })
    let reason
    const box = container("div", "section", button, sendAny, (part, parts) => {
      function unfold(open) {
        button.ariaExpanded = `${open}`
        parts.hidden = !open
        summary.hidden = open || !part.summary
      }
      button.onclick = () => unfold(parts.hidden)
      setText(button, part.label)
      setText(summary, part.summary)
      unfold(button.ariaExpanded == "true" || (!!part.reason && part.reason != reason))
      reason = part.reason
    })
    button.after(summary)
    return box
  }

  function Dialog(send, sendAny) {
    const title = element("h2")
    const close = element("button", { className: "quiet", textContent: "Close", onclick: () => dialog.close() })
    const dialog = container("dialog", "", element("header", {}, title, close), sendAny, (part) => {
      setText(title, (dialog.ariaLabel = part.label))
      if (!dialog.opened) queueMicrotask(() => dialog.isConnected && dialog.showModal())
      dialog.opened = true
    })
    return Object.assign(dialog, { onclose: () => send(), onclick: (event) => event.target == dialog && dialog.close() })
  }

  function simple(tag, className, show) {
    const node = element(tag, { className })
    return Object.assign(node, { update: (part) => show(node, part) })
  }

  const MAKERS = {
    ...{ Text, Select, Button, Card, Upload, Copyable, Group, Section, Dialog },
    Note: () => simple("p", "note", (node, part) => setText(node, part.label)),
    Markup: () => simple("div", "", (node, part) => setHtml(node, part.html)),
    Progress: () => simple("progress", "", (node, part) => Object.assign(node, { value: part.share, ariaLabel: part.label })),
  }

  // Nothing moves while a button is held, or the click would miss it.
  const waiting = new Set()
  let held = false
  addEventListener("pointerdown", (event) => (held = !!event.composedPath().find((node) => node.matches?.("button"))), true)
  for (const name of ["pointerup", "pointercancel"])
    addEventListener(name, () => setTimeout(() => {
      held = false
      for (const draw of waiting) waiting.delete(draw) && draw()
    }), true)

  raresim.form = (model) => {
    const host = element("div")
    const parts = element("div", { className: "parts" })
    host.attachShadow({ mode: "open" }).append(document.getElementById("controls").content.cloneNode(true), parts)
    const { place, seen } = JSON.parse(model.state)
    let sent = seen

    function send(key, value = "", more = {}) {
      const message = { key, value, number: ++sent, ...more }
      if (place && /^(Text|Select) /.test(key)) raresim.unseen.add(place, message)
      if (!raresim.lost) model.send_msg(message)
    }
    function draw() {
      if (held) return waiting.add(draw)
      const state = JSON.parse(model.state)
      raresim.unseen.drop(place, state.seen)
      fill(parts, state.parts, send, state.seen >= sent)
    }
    model.on("state", draw)
    model.on("msg:custom", ({ name, content }) => {
      raresim.save(name, new Blob([Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))]))
    })
    draw()
    raresim.ready.then(() => raresim.unseen.take(place).forEach(({ key, value }) => send(key, value)))
    return host
  }
})()
