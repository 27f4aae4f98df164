from django import template

from bundling_oscar import quotes, service

register = template.Library()
register.simple_tag(service.address, name="bundling_address")
register.simple_tag(quotes.take_notices, name="bundling_notices")
