"""Small SBML files, written out here as other programs write them."""

import re

import libsbml

HEADS = {
    2: 'xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"',
    3: 'xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"',
    3.2: 'xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"',
}


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def listed(what, *entries):
    return f"<listOf{what}>\n{''.join(entries)}</listOf{what}>\n" if entries else ""


def species(name, amount=None, **attributes):
    usual = {"compartment": "cell", "hasOnlySubstanceUnits": "true", "initialAmount": amount}
    usual |= {"boundaryCondition": "false", "constant": "false"}
    given = (f'{key}="{value}"' for key, value in (usual | attributes).items() if value is not None)
    return f'<species id="{name}" {" ".join(given)}/>\n'


def dissolved(name, concentration, **attributes):
    return species(
        name, initialConcentration=concentration, hasOnlySubstanceUnits="false", **attributes
    )


def reaction(name, equation, law, level=3, attributes="", **local):
    """The equation is like "2 A + B <=> C". A term in angle brackets is XML already."""

    def reference(term):
        *count, word = term.split()
        return f'<speciesReference species="{word}" stoichiometry="{count[0] if count else 1}"/>'

    def side(text):
        terms = [term.strip() for term in text.split(" + ") if term.strip()]
        return [term if term[0] == "<" else reference(term) for term in terms]

    left, right = re.split("<?=>", equation)
    tag, heading = (
        ("parameter", "Parameters") if level == 2 else ("localParameter", "LocalParameters")
    )
    values = listed(heading, *(f'<{tag} id="{key}" value="{local[key]}"/>' for key in local))
    kinetics = f"<kineticLaw>{math(law)}{values}</kineticLaw>" if law else ""
    sides = listed("Reactants", *side(left)) + listed("Products", *side(right))
    return (
        f'<reaction id="{name}" reversible="{str("<=>" in equation).lower()}" {attributes}>'
        f"{sides}{kinetics}</reaction>\n"
    )


def sbml(pools, reactions, level=3, *, size=1, head="", model="", more="", **parts):
    def each(part, form):
        return [form.format(key, math(text)) for key, text in parts.get(part, {}).items()]

    parameters = [
        f'<parameter id="{key}" constant="false"'
        + ("/>" if value is None else f' value="{value}"/>')
        for key, value in parts.get("parameters", {}).items()
    ]
    sized = "" if size is None else f'size="{size}"'
    functions = each("functions", '<functionDefinition id="{}">{}</functionDefinition>')
    initial = each("initial", '<initialAssignment symbol="{}">{}</initialAssignment>')
    rules = each("rules", '<assignmentRule variable="{}">{}</assignmentRule>')
    body = (
        listed("FunctionDefinitions", *functions)
        + listed("Compartments", f'<compartment id="cell" {sized} constant="true"/>')
        + listed("Species", *pools)
        + listed("Parameters", *parameters)
        + listed("InitialAssignments", *initial)
        + listed("Rules", *rules)
        + listed("Reactions", *reactions)
    )
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml {HEADS[level]} {head}>\n'
        f'<model id="m" {model}>\n{body}{more}</model>\n</sbml>\n'
    ).encode()
