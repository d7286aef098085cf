const form = document.querySelector(".filter");
const entries = [...document.querySelectorAll(".overview [data-status]")].map((row) => ({
  row,
  section: document.querySelector(row.querySelector("a").hash),
  text: `${row.textContent} ${row.dataset.words}`.toLowerCase(),
}));

function filter() {
  const words = form.elements.words.value.toLowerCase().split(/\s+/);
  const status = form.elements.status.value;
  // A long list of declined scenarios waits until it is asked for.
  const declined = document.getElementById("declined");
  const brief = declined && !status && !words.join("");
  if (declined) declined.hidden = !brief;
  for (const { row, section, text } of entries) {
    const marks = row.dataset.status.split(" ");
    const wanted = status ? marks.includes(status) : !(brief && marks.includes("declined"));
    row.hidden = section.hidden = !(wanted && words.every((word) => text.includes(word)));
  }
  const shown = new Set(entries.filter(({ row }) => !row.hidden).map(({ section }) => section.dataset.sweep));
  for (const sweep of document.querySelectorAll(".sweep")) sweep.hidden = !shown.has(sweep.dataset.members);
  document.getElementById("no-match").hidden = shown.size > 0;
}

function reveal() {
  const target = document.getElementById(location.hash.slice(1));
  if (target) target.open = true;
}

form.addEventListener("input", filter);
form.addEventListener("submit", (event) => event.preventDefault());
addEventListener("hashchange", reveal);
filter();
reveal();
