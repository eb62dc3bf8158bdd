"""How benchmarks print a figure beside its target."""


def show(label, value, unit="", least=None, most=None):
    target = (
        ""
        if least is None and most is None
        else f"at least {least:g}"
        if most is None
        else f"at most {most:g}"
    )
    missed = (least is not None and value < least) or (most is not None and value > most)
    print(f"{label:66} {value:9.3g} {unit:14} {target}{'  MISSED' * bool(missed)}", flush=True)
