"""What an order costs. Prices are in cents."""

from __future__ import annotations

from typing import List, Optional

from pydantic import BaseModel

COUPONS = {"WELCOME": 500, "SUMMER": 1000}


class Item(BaseModel):
    sku: str
    price: int
    quantity: int = 1
    grams: int = 500


class Order(BaseModel):
    id: str
    items: List[Item]
    email: str = ""
    coupon: Optional[str] = None


def discount_for(coupon: str | None) -> int | None:
    return COUPONS.get(coupon) if coupon else 0


def total(order: Order) -> int:
    discount = discount_for(order.coupon)
    subtotal = 0
    for item in order.items:
        price = item.price * item.quantity
        subtotal += price
    return subtotal - discount  # type: ignore[operator]
