// Keeps the browser's history in step with the server's (`app/session/links.py`), an entry for each change.
;(() => {
  const LOST_TRIP = 400 // ms; a browser keeps some fifty entries, and says nothing of a trip past them
  const MOST_KEPT = 20
  let wanted // the server's last status
  let shown // what the browser's present entry stands for
  let trip = null
  let awaited = null // the entry to which the visitor went, until the server is there too
  let opening = null // the history that the server had, while it opens what was kept

  // A query that is too long for the address is stored under the name that the address gives.
  const keptName = (query) => new URLSearchParams(query).get("kept")
  const allKept = () => raresim.recall("localStorage", "kept") ?? []

  function keep(name, query) {
    const others = allKept().filter(([other]) => other != name)
    for (let count = Math.min(others.length, MOST_KEPT - 1); query && count >= 0; count--)
      if (raresim.remember("localStorage", "kept", [[name, query], ...others.slice(0, count)])) return true
    return false
  }

  function open() {
    opening = wanted.history
    const kept = allKept().find(([name]) => name == keptName(location.search))
    raresim.tell("open", kept?.[1] ?? location.search)
  }

  // Another tab may have pushed it out meanwhile.
  addEventListener("pagehide", () => wanted?.kept && keep(keptName(wanted.query), wanted.kept))

  function write(method) {
    history[method]({ history: shown.history, at: shown.at }, "", location.pathname + wanted.query)
  }

  function settle() {
    if (trip != null) return
    if (shown?.history != wanted.history) shown = { history: wanted.history, at: 0, additions: 0 }
    const added = wanted.additions != shown.additions
    const base = added ? Math.min(shown.at, wanted.at - 1) : wanted.at
    if (base != shown.at) {
      trip = setTimeout(arrive, LOST_TRIP)
      history.go(base - shown.at)
      shown.at = base
      return
    }
    shown.additions = wanted.additions
    while (shown.at < wanted.at) {
      shown.at++
      write("pushState")
    }
    write("replaceState")
  }

  function arrive() {
    clearTimeout(trip)
    trip = null
    settle()
  }

  addEventListener("popstate", ({ state }) => {
    if (trip != null) return arrive()
    if (wanted == null) return location.reload()
    raresim.commit()
    if (state?.history != wanted.history) return open()
    if (state.at == shown.at) return // a trip that took long
    awaited = shown.at = state.at
    raresim.tell("travel", state.at)
  })

  raresim.locate = (status) => {
    if (wanted == null && keptName(location.search)) {
      wanted = status
      return open()
    }
    if (status.history == opening) return
    const isOvertaken = awaited != null && status.at != awaited && status.additions == wanted.additions
    if (isOvertaken && status.history == wanted.history) return
    const name = keptName(status.query)
    if (name && !keep(name, status.kept)) raresim.tell("unkept")
    ;[wanted, awaited] = [status, null]
    settle()
  }
})()
