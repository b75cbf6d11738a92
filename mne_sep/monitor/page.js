// Keeps live.html up to date. A page from disk may not fetch, but it may load a script.
// The page itself sets `latest` and `staleAfter`.
latest.title = document.title;
function show(news) {
  if (news.written !== latest.written)
    for (const id of ["limbs", "marks"]) document.getElementById(id).innerHTML = news[id];
  latest = news;
}
function check() {
  const age = Date.now() / 1000 - latest.written, banner = document.getElementById("stale");
  banner.hidden = !latest.ended && age < staleAfter;
  banner.textContent = latest.ended ? "MONITORING HAS ENDED"
    : `STOPPED: NOT UPDATED FOR ${Math.round(age)} s. Do not rely on this page.`;
  document.title = banner.hidden ? latest.title : latest.ended ? "ENDED" : "STOPPED";
  const limbs = document.getElementById("limbs");
  limbs.className = limbs.children.length > 2 ? "many" : "";
  document.body.className = banner.hidden ? "" : "stale";
  const script = document.createElement("script");
  script.onload = script.onerror = () => script.remove();
  script.src = "live.js?" + Date.now();
  document.head.append(script);
}
check();
setInterval(check, 300);
