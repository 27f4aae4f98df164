"""Made-up names for the simulated shop."""

# department: {aisle: its first categories}
AISLES = {
    "Pantry": {
        "Pasta": "Spaghetti Penne Noodles", "Sauces": "Pesto Passata Ketchup", "Baking": "Flour Sugar Yeast",
        "Tins": "Beans Tuna Soup", "Spices": "Pepper Paprika Cumin", "Rice": "Basmati Risotto Couscous",
        "Oils": "Vinegar Dressing Oil",
    },
    "Fresh": {
        "Dairy": "Milk Yoghurt Butter", "Bakery": "Bagels Loaf Rolls", "Cheese": "Cheddar Brie Feta",
        "Fruit": "Apples Berries Grapes", "Vegetables": "Carrots Peppers Lettuce", "Meat": "Sausages Chicken Mince",
        "Fish": "Salmon Prawns Cod",
    },
    "Drinks": {
        "Coffee": "Espresso Pods Decaf", "Tea": "Chai Rooibos Sencha", "Juice": "Smoothie Nectar Cordial",
        "Water": "Seltzer Tonic Mineral", "Soda": "Cola Lemonade Ginger", "Beer": "Lager Ale Stout",
        "Wine": "Merlot Rosé Riesling",
    },
    "Snacks": {
        "Crisps": "Tortillas Pretzels Popcorn", "Sweets": "Toffee Mints Liquorice", "Biscuits": "Cookies Wafers Crackers",
        "Nuts": "Almonds Cashews Peanuts", "Cereal": "Muesli Granola Oats", "Dips": "Salsa Hummus Guacamole",
        "Frozen": "Sorbet Pizza Waffles",
    },
    "Home": {
        "Laundry": "Detergent Softener Pegs", "Cleaning": "Bleach Sponges Polish", "Paper": "Tissues Napkins Towels",
        "Kitchen": "Foil Bags Jars", "Candles": "Tealights Matches Lanterns", "Garden": "Seeds Compost Gloves",
        "Pets": "Kibble Litter Treats",
    },
    "Care": {
        "Hair": "Shampoo Conditioner Combs", "Dental": "Toothpaste Floss Brushes", "Skin": "Lotion Soap Sunscreen",
        "Baby": "Nappies Wipes Formula", "Shaving": "Razors Foam Balm", "Vitamins": "Zinc Iron Omega",
        "First Aid": "Plasters Gauze Antiseptic",
    },
}  # fmt: skip
RANGES = ["Everyday", "Premium", "Organic", "Family", "Travel", "Value", "Select", "Artisan"]
STYLES = ["Classic", "Light", "Rich", "Mild", "Bold", "Original", "Extra", "Fine", "Smooth", "Golden", "Pure", "Rustic"]
BRANDS = [
    a + b
    for a in ["Al", "Bre", "Cor", "Dun", "El", "Fen", "Gal", "Hol", "Ist", "Jor"]
    for b in ["wick", "mere", "ton", "dale", "ford", "by"]
]
