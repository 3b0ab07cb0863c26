"""The shop's background work."""

import os

from celery import Celery

app = Celery(broker=os.environ.get("BROKER_URL", "redis://redis"))


def greeting(email: str) -> str:
    name, _domain = email.split("@")
    return f"Dear {name.title()}"


@app.task
def send_receipt(order_id: str, email: str, amount: int) -> str:
    receipt = f"{greeting(email)}, order {order_id} came to ${amount / 100:.2f}."
    return receipt
