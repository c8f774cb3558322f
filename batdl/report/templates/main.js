// Sets the page's parts going.

{
  const cells = ROWS.length ? new CellTable() : null;
  if (GROUPINGS.length) new Groups(cells);
  else byId("groups")?.remove();
  setUpPlots((name) => cells?.open(ROWS.find((row) => row.id === name)));
  document.querySelectorAll("h2").forEach((heading, index) => {
    heading.id = `section-${index}`;
    byId("contents").append(element("a", { href: `#${heading.id}` }, heading.textContent));
  });
}
