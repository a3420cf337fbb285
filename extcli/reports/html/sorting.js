// A heading sorts its table: upwards, then downwards, then back into the book's order. Empty cells stay last.
const collator = new Intl.Collator("en", { numeric: true });

function sorted(rows, heading, direction) {
  const text = row => row.cells[heading.cellIndex].textContent;
  const amount = row => Number(text(row).replaceAll(",", ""));
  const compare = heading.classList.contains("number")
    ? (one, other) => amount(one) - amount(other)
    : (one, other) => collator.compare(text(one), text(other));
  const filled = rows.filter(text).sort((one, other) => direction * compare(one, other));
  return [...filled, ...rows.filter(row => !text(row))];
}

for (const table of document.querySelectorAll(".sortable table")) {
  const body = table.tBodies[0], rows = [...body.rows], headings = [...table.tHead.rows[0].cells];
  for (const heading of headings) {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.addEventListener("click", () => {
      const order = { null: "ascending", ascending: "descending" }[heading.getAttribute("aria-sort")];
      headings.forEach(one => one.removeAttribute("aria-sort"));
      if (order) heading.setAttribute("aria-sort", order);
      body.replaceChildren(...(order ? sorted(rows, heading, order === "ascending" ? 1 : -1) : rows));
    });
  }
}
