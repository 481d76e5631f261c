"""Write form.xlsx, an XLSForm, and export.xlsx, made-up answers as KoboToolbox exports them."""

import random

import openpyxl

SURVEY: list[tuple[object, ...]] = [
    (
        "type",
        "name",
        "label::English (en)",
        "label::French (fr)",
        "required",
        "relevant",
        "constraint",
        "calculation",
    ),
    ("today", "today"),
    ("select_one district", "district", "District", "District", "yes"),
    ("begin_group", "water", "Water", "Eau"),
    ("select_multiple source", "sources", "Sources of water", "Sources d'eau", "yes"),
    ("select_one yes_no", "pays", "Do you pay for water?", "Payez-vous l'eau ?", "yes"),
    (
        "integer",
        "bill",
        "Monthly bill",
        "Facture mensuelle",
        "yes",
        "${pays} = 'yes'",
        ". > 0 or . = -99",
    ),
    (
        "integer",
        "tank",
        "Litres in your tank, if any",
        "Litres dans votre citerne",
        "",
        "",
        ". > 0",
    ),
    ("end_group",),
    ("begin_repeat", "member", "Member", "Membre"),
    ("integer", "age", "Age", "Âge", "yes", "", ". >= 0 and . <= 110"),
    ("select_one yes_no", "works", "Has paid work?", "A un emploi ?", "yes", "${age} >= 15"),
    ("end_repeat",),
    ("calculate", "size", *[""] * 5, "count(${member})"),
    ("calculate", "enumerator", *[""] * 5, "pulldata('staff', 'name', 'district', ${district})"),
]
CHOICES: list[tuple[object, ...]] = [
    ("list_name", "name", "label::English (en)", "label::French (fr)"),
    *(("yes_no", "yes", "Yes", "Oui"), ("yes_no", "no", "No", "Non")),
    *(("district", "north", "North", "Nord"), ("district", "south", "South", "Sud")),
    *(("source", "piped", "Piped", "Réseau"), ("source", "well", "Well", "Puits")),
    ("source", "truck", "Truck", "Camion"),
]
SOURCES = ("piped", "well", "truck")


def save(path: str, sheets: dict[str, list[tuple[object, ...]]]) -> None:
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(path)


def export() -> dict[str, list[tuple[object, ...]]]:
    draw = random.Random(1)
    ticks = [f"water/sources/{source}" for source in SOURCES]
    households: list[tuple[object, ...]] = [
        (
            *("today", "district", "water/sources", *ticks, "water/pays", "water/bill"),
            *("water/tank", "size", "enumerator", "_id", "_index"),
        )
    ]
    members: list[tuple[object, ...]] = [
        ("member/age", "member/works", "_index", "_parent_table_name", "_parent_index")
    ]
    for index in range(1, 151):
        district, size = draw.choice(["north", "south"]), draw.randint(1, 6)
        first = draw.choices(SOURCES, [6, 2, 1] if district == "north" else [2, 5, 2])[0]
        sources = [each for each in SOURCES if each == first or draw.random() < 0.15]
        pays = draw.random() < (0.2 if sources == ["well"] else 0.9)
        bill = round((8 + 4 * size) * draw.lognormvariate(0, 0.2))
        bill = -99 if draw.random() < 0.08 else bill * 100 if index % 60 == 2 else bill
        tank = draw.choice(["", "", 200, 500, 1000])
        answers = (" ".join(sources), *(int(each in sources) for each in SOURCES))
        answers += ("yes", bill) if pays else ("no", "")
        households.append(
            ("2026-03-02", district, *answers, tank, size, f"team {district}", 5000 + index, index)
        )
        for place in range(size):
            age = draw.randint(20, 70) if place < 2 else draw.randint(0, 19)
            works = (
                "" if age < 15 else "yes" if draw.random() < (0.7 if age > 19 else 0.2) else "no"
            )
            members.append((age, works, len(members), "Water survey", index))
    return {"Water survey": households, "member": members}


if __name__ == "__main__":
    save("form.xlsx", {"survey": SURVEY, "choices": CHOICES})
    save("export.xlsx", export())
