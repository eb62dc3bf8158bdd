"""How benchmarks print a figure beside its target."""


def show(label, value, unit="", least=None, most=None):
    target = ""
    if most is not None:
        target = f"at most {most:g}"
    elif least is not None:
        target = f"at least {least:g}"
    if (least is not None and value < least) or (most is not None and value > most):
        target += "  MISSED"
    print(f"{label:66} {value:9.3g} {unit:14} {target}", flush=True)
