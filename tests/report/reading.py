"""Reading the page that a browser has open."""


def find(page, selector):
    return page.find_element("css selector", selector)


def texts(page, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map((node) => node.textContent)"
    return page.execute_script(script, selector)


def errors(page):
    """Those that the console has shown since the last call."""
    return [line for line in page.get_log("browser") if line["level"] == "SEVERE"]
