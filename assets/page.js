// What the browser does by itself: the theme, the sidebar, keys, and coming back after a lost connection.
window.raresim = {
  SILENCE: 3500, // ms without the server's pulse, after which the visitor is told
  lost: false,
  inLesson: false,
  zoom: 1,
  commit() {}, // sends the text that is being typed

  element(tag, properties = {}, ...children) {
    const made = Object.assign(document.createElement(tag), properties)
    made.append(...children)
    return made
  },

  model(name) {
    return [...Bokeh.documents[0]._all_models.values()].find((model) => model.name == name)
  },

  save(name, blob) {
    const link = this.element("a", { href: URL.createObjectURL(blob), download: name })
    link.click()
    setTimeout(() => URL.revokeObjectURL(link.href), 10000)
  },

  // A browser may refuse storage.
  recall(storage, name) {
    try {
      return JSON.parse(window[storage].getItem(`raresim ${name}`))
    } catch {
      return null
    }
  },

  remember(storage, name, value) {
    try {
      window[storage].setItem(`raresim ${name}`, JSON.stringify(value))
      return true
    } catch {
      return false
    }
  },

  showSidebar(open) {
    document.documentElement.dataset.sidebar = open ? "open" : "closed"
    document.getElementById("menu")?.setAttribute("aria-expanded", open)
  },

  // `tell` is for the words that `Dashboard._hear` knows.
  listen(inbox, status, pulse) {
    let count = 0
    this.tell = (word, value = "") => this.lost || (inbox.tags = [word, value, ++count])
    this.tell("address", location.origin + location.pathname)
    this.tell("theme", document.documentElement.dataset.theme)
    for (const name of ["keydown", "keyup"]) addEventListener(name, (event) => this.press(event), true)

    const show = () => {
      const now = JSON.parse(status.tags[0])
      if (now.zoom != this.zoom) {
        this.zoom = now.zoom
        this.narrow.onchange()
      }
      document.querySelector("main").style.setProperty("--zoom", this.zoom)
      this.inLesson = now.in_lesson
      this.locate(now)
    }
    status.properties.tags.change.connect(show)
    show()

    // Ticks are counted, and not the time, so that a browser that was busy does not blame the server.
    let silence = 0
    pulse.properties.tags.change.connect(() => (silence = 0))
    setInterval(() => {
      silence += 250
      document.getElementById("lost").hidden = !this.lost && silence < this.SILENCE
    }, 250)
    this.begin()
  },

  // Space is never a button's, since the one last clicked has the focus. Enter presses that.
  // Its keyup is stopped too, on which Firefox would press it.
  press(event) {
    const within = (selector) => event.composedPath().some((node) => node.matches?.(selector))
    const [key, isDown] = [event.key?.toLowerCase(), event.type == "keydown"]
    if (isDown && (event.ctrlKey || event.metaKey) && !event.altKey && (key == "z" || key == "y") && !this.lost) {
      event.preventDefault()
      this.commit()
      return this.tell(key == "y" || event.shiftKey ? "redo" : "undo")
    }
    if (event.ctrlKey || event.metaKey || event.altKey || within("dialog, #guide")) return
    const isOurs =
      (event.key == " " && !within("textarea")) ||
      (["PageUp", "PageDown"].includes(event.key) && this.inLesson) || // what a presenter's remote sends
      (["s", "r", "p", "ArrowLeft", "ArrowRight"].includes(event.key) && !within("input, textarea, select"))
    if (!isOurs) return
    event.preventDefault()
    if (!isDown || (event.repeat && event.key == " ")) return
    this.commit()
    this.tell(event.key)
  },

  // The address holds all that the server has seen, and `unseen` the rest, so reloading loses nothing.
  async reconnect() {
    this.lost = true
    for (;;) {
      await new Promise((resolve) => setTimeout(resolve, 1000))
      const answer = await fetch("static/js/bokeh.min.js", { method: "HEAD", cache: "no-store" }).catch(() => null)
      if (answer?.ok) return location.reload()
    }
  },
}

raresim.ready = new Promise((resolve) => (raresim.begin = resolve))
raresim.narrow = matchMedia("(max-width: 800px)")

// Edits that the server has not confirmed. They outlive a reload of the same address.
raresim.unseen = (() => {
  const stored = raresim.recall("sessionStorage", "unseen")
  const earlier = stored?.address == location.href ? stored.edits : []
  let edits = []
  addEventListener("pagehide", () => {
    raresim.commit()
    raresim.remember("sessionStorage", "unseen", { address: location.href, edits })
  })
  return {
    add: (place, message) => edits.push({ place, ...message }),
    drop: (place, seen) => (edits = edits.filter((edit) => edit.place != place || edit.number > seen)),
    take: (place) => earlier.filter((edit) => edit.place == place && !edit.taken && (edit.taken = true)),
  }
})()

;(() => {
  const root = document.documentElement
  const asked = new URLSearchParams(location.search).get("theme") ?? raresim.recall("localStorage", "theme")
  const isDark = asked ? asked == "dark" : matchMedia("(prefers-color-scheme: dark)").matches
  root.dataset.theme = isDark ? "dark" : "light"
  raresim.narrow.onchange = () => raresim.showSidebar(!raresim.narrow.matches && raresim.zoom == 1)
  raresim.narrow.onchange()
  addEventListener("DOMContentLoaded", () => {
    raresim.narrow.onchange()
    document.getElementById("menu").onclick = () => raresim.showSidebar(root.dataset.sidebar == "closed")
    const showLead = () => raresim.narrow.matches && raresim.leadingField?.scrollIntoView({ block: "center" })
    document.getElementById("menu").addEventListener("click", showLead, { once: true })
    document.getElementById("theme").onclick = () => {
      root.dataset.theme = root.dataset.theme == "dark" ? "light" : "dark"
      raresim.remember("localStorage", "theme", root.dataset.theme)
      raresim.tell?.("theme", root.dataset.theme)
    }
  })
})()
