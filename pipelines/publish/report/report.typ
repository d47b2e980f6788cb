#let report = json(bytes(sys.inputs.document))
#let (soft, rule, wash, blue) = ("#5b6572", "#d5dae0", "#f4f6f8", "#1f4e8c").map(rgb)
#let colours = (pass: rgb("#1a6b3c"), fail: rgb("#b3261e"), unchecked: rgb("#6b5d12"), accepted: rgb("#6b5d12"))

#set document(title: report.kicker + ": " + report.title)
#set text(font: ("Libertinus Serif", "DejaVu Sans Mono"), size: 10pt, lang: report.language, number-width: "tabular")
#set page(paper: "a4", margin: (x: 18mm, y: 20mm), footer: context text(8pt, fill: soft)[
  #report.subtitle #h(1fr) #report.page_word #counter(page).display("1 / 1", both: true)
])
#show heading.where(level: 1): it => block(above: 1.6em, below: .8em, width: 100%, sticky: true,
  stroke: (bottom: 1pt), inset: (bottom: 4pt), text(13pt, it.body))
#show heading.where(level: 2): set text(10.5pt)

// Hashes and paths have no spaces, so they are given places to break.
#let breakable(words) = words.replace(regex("\\S{24}"), found => found.text + "\u{200B}")
#let mono(words) = text(font: "DejaVu Sans Mono", size: 7pt, breakable(words))

#let gauge(share) = box(width: 22mm, height: 6pt, fill: wash, {
  place(rect(width: share * 50%, height: 100%, fill: if share > 1 { colours.fail } else { blue }))
  place(dx: 50%, dy: -1.5pt, line(angle: 90deg, length: 9pt, stroke: 1pt))
})

#let cell(c) = if c.style == "code" { mono(c.text) } else if c.style == "bar" [#gauge(c.share) #c.text] else {
  text(fill: colours.at(c.style, default: black), breakable(c.text))
}

#let data-table(part) = {
  let crowded = part.headings.len() > 11
  set text(size: if crowded { 7pt } else if part.dense { 8pt } else { 9pt })
  let longest = range(part.headings.len()).map(k => calc.max(0, ..part.rows.map(row => row.at(k).text.len())))
  let wide = longest.any(size => size > 40)
  // Spare width goes before the numbers, or after the text if there are no numbers.
  let stretched = if true in part.numeric { 0 } else { longest.len() - 1 }
  let laid-out(stretched, padding) = table(
    columns: longest.enumerate().map(((k, size)) =>
      if size > 40 { calc.min(size, 140) * 1fr } else if not wide and k == stretched { 1fr } else { auto }),
    align: part.numeric.map(numeric => if numeric { right } else { left }),
    stroke: (bottom: .4pt + rule, rest: none), inset: (x: padding, y: 3.5pt),
    fill: (_, row) => if row == 0 { wash },
    table.header(..part.headings.map(strong)),
    ..part.rows.flatten().map(cell),
  )
  layout(room => {
    let spare = room.width - measure(laid-out(none, 4pt)).width
    // A form shares out its spare width. With none to spare, a stretched column would vanish.
    if crowded { laid-out(none, calc.max(1.5pt, 3.99pt + spare / longest.len() / 2)) }
    else { laid-out(if wide or spare > 0pt { stretched }, 4pt) }
  })
}

#let finding(part) = block(width: 100%, fill: rgb("#fdf6f5"), stroke: (left: 3pt + colours.fail), inset: 8pt, breakable: false)[
  #strong(breakable(part.title)) \
  #breakable(part.cause)
  #grid(columns: (auto, 1fr), gutter: 5pt, ..part.facts.map(((name, value)) => (text(fill: soft, name), value)).flatten())
  #part.quoted.map(mono).join(linebreak())
]

#text(fill: soft)[Festpunkt · #report.kicker] \
#text(19pt, strong(report.title)) \
#text(fill: soft, report.subtitle)
#if report.notice != "" { block(text(fill: soft, emph(report.notice))) }

#let tone = colours.at(report.verdict.tone)
#block(width: 100%, stroke: (left: 6pt + tone, rest: 1pt + tone), inset: 10pt)[
  #text(14pt, fill: tone, strong(report.verdict.text)) \
  #report.verdict.advice
  #if report.verdict.missing.len() > 0 { list(..report.verdict.missing.map(breakable)) }
]
#grid(columns: (1fr,) * report.key_counts.len(), gutter: 3pt, fill: wash, inset: (x: 4pt, y: 6pt),
  ..report.key_counts.map(count => [#text(14pt, strong(str(count.value))) \ #text(8pt, fill: soft, count.label)]))

#for chapter in report.chapters {
  heading(chapter.title)
  for part in chapter.elements {
    if part.type == "Paragraph" { block(sticky: true, part.text) }
    else if part.type == "Heading" { heading(level: 2, part.text) }
    else if part.type == "Command" { block(mono(part.text)) }
    else if part.type == "Bullets" { list(..part.entries) }
    else if part.type == "Finding" { finding(part) }
    else if part.type == "Figure" {
      block(breakable: false)[#image(bytes(part.svg), format: "svg", width: 100%) #text(8.5pt, fill: soft, part.caption)]
    } else if part.type == "Signature" {
      block(breakable: false, inset: (top: 20mm), grid(columns: (1fr,) * 3, gutter: 8mm,
        ..part.labels.map(words => block(width: 100%, stroke: (top: .6pt), inset: (top: 4pt), text(fill: soft, words)))))
    } else { block(breakable: part.rows.len() > 14, data-table(part)) }
  }
}
