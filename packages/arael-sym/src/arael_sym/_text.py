def to_text(root):
    return root.name or (repr(root.value) if root.op == "const" else f"<{root.op}>")
