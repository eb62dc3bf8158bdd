// Keeps the browser's history in step with the server's (`app/session/history.py`), an entry for each change.
;(() => {
  const LOST_TRIP = 400 // ms; a browser keeps some fifty entries, and says nothing of a trip past them
  let wanted // the server's last status
  let shown // what the browser's present entry stands for
  let trip = null
  let awaited = null // the entry to which the visitor went, until the server is there too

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
    if (state?.history != wanted.history) return raresim.tell("open", location.search)
    if (state.at == shown.at) return // a trip that took long
    awaited = shown.at = state.at
    raresim.tell("travel", state.at)
  })

  raresim.locate = (status) => {
    const isOvertaken = awaited != null && status.at != awaited && status.additions == wanted.additions
    if (isOvertaken && status.history == wanted.history) return
    ;[wanted, awaited] = [status, null]
    settle()
  }
})()
