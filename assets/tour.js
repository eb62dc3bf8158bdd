// A one-minute tour, offered on a first visit. A stop whose subject is not on the screen is left out.
;(() => {
  const STOPS = [
    [".headline", "The question", "raresim estimates the chance, or the rate, of an event too rare to wait for. The estimate stands here, and grows sharper as the run goes on."],
    [".landscape", "Splitting, live", "Each line is one copy of the system. Those that lag are killed and the others are copied, so the crowd creeps towards the rare event."],
    [".levels", "How far it has got", "A score ξ says which copies are ahead. These plots follow the run along that score. If all copies come to share one ancestor, the estimate is shaky."],
    [".verdict", "Is the score any good?", "The verdict says so in a sentence. Judge shows why, and Compare tests scores against each other over many runs."],
    ["#sidebar", "Make it yours", "Type over any formula and the run starts again. Examples has ready problems, and New model a blank one."],
    ["nav", "Nothing is lost", "Undo takes back any change, and the address always holds your problem. Lessons teaches all of this step by step."],
  ]
  const { element } = raresim

  function find(selector, root = document) {
    for (const node of root.querySelectorAll("*")) {
      const found = node.matches(selector) && node.offsetWidth ? node : node.shadowRoot && find(selector, node.shadowRoot)
      if (found) return found
    }
  }

  function start() {
    const stops = STOPS.filter(([selector]) => find(selector))
    const [title, text, count] = [element("h2"), element("p"), element("span")]
    const next = element("button", { onclick: () => go(at + 1) })
    const footer = element("footer", {}, count, element("button", { textContent: "End the tour", onclick: end }), next)
    const guide = element("div", { id: "guide", role: "dialog", ariaLabel: "Tour" }, title, text, footer)
    const spotlight = element("div", { id: "spotlight" })
    let at = 0

    function end() {
      guide.remove()
      spotlight.remove()
    }
    function go(index) {
      const subject = stops[(at = index)] && find(stops[at][0])
      if (!subject) return end()
      ;[, title.textContent, text.textContent] = stops[at]
      count.textContent = `${at + 1} of ${stops.length}`
      next.textContent = at + 1 < stops.length ? "Next" : "Done"
      subject.scrollIntoView({ block: "nearest" })
      const { left, top, right, bottom, width, height } = subject.getBoundingClientRect()
      Object.assign(spotlight.style, { left: `${left}px`, top: `${top}px`, width: `${width}px`, height: `${height}px` })
      const [across, down] = [guide.offsetWidth + 12, guide.offsetHeight + 12]
      const beside = right + across < innerWidth ? right + 12 : left - across
      const [x, y] = bottom + down < innerHeight ? [left, bottom + 12] : [beside, top + 24]
      guide.style.left = `${Math.max(8, Math.min(x, innerWidth - across))}px`
      guide.style.top = `${Math.max(8, Math.min(y, innerHeight - down))}px`
    }
    guide.onkeydown = (event) => event.key == "Escape" && end()
    document.body.append(spotlight, guide)
    go(0)
    next.focus()
  }

  addEventListener("DOMContentLoaded", () => {
    const button = document.getElementById("tour")
    if (!raresim.recall("localStorage", "visited"))
      Object.assign(button, { className: "offered", textContent: "New here? One-minute tour" })
    raresim.remember("localStorage", "visited", true)
    button.onclick = () => {
      Object.assign(button, { className: "", textContent: "Tour" })
      if (!document.getElementById("guide")) raresim.ready.then(start)
    }
  })
})()
